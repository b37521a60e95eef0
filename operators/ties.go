package operators

import (
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// orderingOfTies returns the way to read the rows that agree in some leading parts of an access in the order of the remaining keys, or nil
// if the other parts don't have that order. With partial, more keys follow those.
func (r *restriction) orderingOfTies(a access, leading int, keys []plan.SortKey, partial bool) *ordering {
	o := &ordering{access: a, prefix: a.order[:leading], reverse: keys[0].Descending}
	for i, part := range a.order[leading:] {
		if i == len(keys) && partial {
			return nil
		} else if i == len(keys) {
			break
		}
		if k := keys[i]; k.Column != r.id(part.Position) || k.Descending != o.reverse || !o.placeNulls(r, part, k, i == 0) {
			return nil
		}
	}
	return o
}

// readTies reads the first of the unread rows that tie with the last wanted one, which have some prefix. For ORDER BY priority DESC, id
// with an index on the priority, those lie at the far end of the ties.
func (s *seek) readTies(prefix []byte, unread key.Range) (err error) {
	ranked := s.ordering
	s.ordering, s.left = s.ties, s.Wanted.Count
	for _, keys := range s.ranges(prefix) {
		if err == nil && s.left > 0 {
			err = s.readRange(keys.Intersect(unread))
		}
	}
	s.ordering, s.left, s.done = ranked, 0, true
	return err
}

package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// ordering is a way to read the first rows of a plan.Ranking from a table's key, or from an index.
//
// The leading columns are a prefix: the filter restricts them to single values, or they are groups. Under each value of the prefix, the
// rows lie in the ranking's order or in its reverse.
type ordering struct {
	access
	// prefix has the leading columns. If their values are not all known from the filter, they are found by seeking from each to the next.
	prefix  []index.Part
	reverse bool
	// nulls is set if the NULLs of the column after the prefix, which an index has last, are not where the ranking has them.
	nulls nullsPlace
	// tied is nil if the order is the whole ranking. Otherwise it has the positions that the rows are ordered by.
	tied []int
	// ties, unless it is nil, reads rows that agree in those positions in the order of the rest of the ranking.
	ties    *ordering
	notNull plan.ColumnSet
}

// nullsPlace says when the rows with a NULL are read.
type nullsPlace uint8

const (
	nullsInPlace nullsPlace = iota
	nullsFirst
	nullsLast
	nullsNever
)

// orderings returns the best way to read each ranking that a scan wants, or nil if one has none. accesses has the table's key and its indexes.
func (r *restriction) orderings(accesses []access) (best []ordering) {
	for _, ranking := range r.Wanted.Rankings {
		var found *ordering
		for _, a := range accesses {
			o, ok := r.orderingBy(a, ranking)
			if ok && (r.Wanted.By != plan.ByLimit || o.sorted()) && (found == nil || o.beats(found)) {
				found = &o
			}
		}
		if found == nil {
			return nil
		}
		best = append(best, *found)
	}
	return best
}

func (o *ordering) beats(other *ordering) bool {
	if len(o.bounds) != len(other.bounds) {
		return len(o.bounds) > len(other.bounds)
	}
	return other.tied != nil && (o.tied == nil || o.ties != nil && other.ties == nil)
}

// sorted reports whether the rows come in the order of the whole ranking.
func (o *ordering) sorted() bool {
	return o.tied == nil && len(o.prefix) <= o.pointParts && len(o.prefixes) == 1
}

// noKeys is an empty range.
var noKeys = key.Range{From: []byte{0}, To: []byte{0}}

// ranges returns the keys under one value of the prefix, in the order in which they are read. The second range is empty unless NULLs are moved.
func (o *ordering) ranges(prefix []byte) [2]key.Range {
	if o.nulls == nullsInPlace {
		return [2]key.Range{key.StartingWith(prefix), noKeys}
	}
	part := o.order[len(o.prefix)]
	present := key.StartingWith(part.Present(slices.Clip(prefix)))
	if o.nulls == nullsNever {
		return [2]key.Range{present, noKeys}
	}
	absent := key.StartingWith(part.Absent(slices.Clip(prefix)))
	if o.nulls == nullsFirst {
		return [2]key.Range{absent, present}
	}
	return [2]key.Range{present, absent}
}

// orderingBy returns the way to read a ranking by an access, if its order is at least that of the ranking's first key.
func (r *restriction) orderingBy(a access, ranking plan.Ranking) (_ ordering, ok bool) {
	o, parts := ordering{access: a, notNull: ranking.NotNull}, a.order
	// next returns the first key that can differ under one prefix.
	keys := ranking.Keys
	next := func() (plan.SortKey, bool) {
		for ; len(keys) > 0; keys = keys[1:] {
			if position := r.layout.position(keys[0].Column); !r.single(position) && !r.Wanted.Groups.Has(keys[0].Column) && !hasPart(o.prefix, position) {
				return keys[0], true
			}
		}
		return plan.SortKey{}, false
	}
	for i, part := range a.parts {
		first, more := next()
		listed := i < a.pointParts && (!more || first.Column != r.id(part.Position))
		if !listed && !r.Wanted.Groups.Has(r.id(part.Position)) && (!r.single(part.Position) || r.covers(o.prefix)) {
			break
		}
		o.prefix = parts[:i+1]
	}
	if !r.covers(o.prefix) {
		return o, false
	}
	if len(o.prefix) < a.pointParts {
		o.prefixes = r.accessOf(nil, o.prefix).prefixes
	}
	var ordered []int
	for i, part := range parts[len(o.prefix):] {
		k, more := next()
		if more && r.single(part.Position) {
			continue
		}
		if len(ordered) == 0 {
			o.reverse = k.Descending
		}
		if !more || k.Column != r.id(part.Position) || k.Descending != o.reverse || !o.placeNulls(r, part, k, i == 0) {
			if more || ranking.Partial {
				o.tied = ordered
			}
			if at := len(o.prefix) + i; more && len(ordered) > 0 && at <= len(a.parts) {
				o.ties = r.orderingOfTies(a, at, keys, ranking.Partial)
			}
			return o, len(ordered) > 0 || !more && !ranking.Partial
		}
		ordered, keys = append(ordered, part.Position), keys[1:]
	}
	// No two rows agree in all parts.
	return o, true
}

// placeNulls reports whether the NULLs of a part can be read where a key has them. They can be moved only in the first part after the prefix.
func (o *ordering) placeNulls(r *restriction, part index.Part, k plan.SortKey, first bool) bool {
	switch {
	case !part.Nullable || !r.filter.Admits(int(r.id(part.Position))).Complement().Empty():
	case first && o.notNull.Has(k.Column):
		o.nulls = nullsNever
	case k.NullsFirst == o.reverse || o.notNull.Has(k.Column):
	case !first:
		return false
	case k.NullsFirst:
		o.nulls = nullsFirst
	default:
		o.nulls = nullsLast
	}
	return true
}

// covers reports whether rows that agree in some parts are in one group.
func (r *restriction) covers(parts []index.Part) bool {
	for id := range r.Wanted.Groups.All() {
		if position := r.layout.position(id); !hasPart(parts, position) && !r.single(position) {
			return false
		}
	}
	return true
}

func hasPart(parts []index.Part, position int) bool {
	return slices.ContainsFunc(parts, func(p index.Part) bool { return p.Position == position })
}

// leads reports whether no other access restricts a column that the ordering leaves free, so that it is the first to try.
func (o *ordering) leads(accesses []access) bool {
	return !slices.ContainsFunc(accesses, func(a access) bool {
		return slices.ContainsFunc(a.bounds, func(b bound) bool { return !o.restricts(b.position) })
	})
}

package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// mostRanges bounds the key ranges that result from combining lists of values on several columns.
const mostRanges = 4096

// access is the keys of a table, or of one of its indexes, that can match the filter.
type access struct {
	// index is nil for the table's key. parts has the columns of the keys, and order those that the keys are sorted by, which may be more.
	index        *index.Index
	parts, order []index.Part
	keys         key.Ranges
	// The filters restrict the first pointParts columns to single values, and prefixes has their combinations.
	pointParts int
	prefixes   [][]byte
	// bounds has the restrictions on the leading columns from which keys was built. narrowed says that an OR has left fewer keys.
	bounds   []bound
	narrowed bool
}

// points reports whether each of the prefixes is a whole key.
func (a *access) points() bool { return a.pointParts == len(a.parts) }

func (a *access) restricts(position int) bool {
	return slices.ContainsFunc(a.bounds, func(b bound) bool { return b.position == position })
}

// guarantees reports whether every row with one of the keys passes a filter.
func (a *access) guarantees(t *tableScan, filter *expr.Expr) bool {
	var space [4]int
	bound := space[:0]
	for _, b := range a.bounds {
		if !b.null {
			bound = append(bound, int(t.id(b.position)))
		}
	}
	return filter.OnlyBounds(bound)
}

type bound struct {
	position int
	// null stands for IS NULL, which has no set.
	null bool
	set  valueset.Set
}

// accessOf follows the columns of a key for as long as the filter restricts each to single values, and then takes the intervals of the next column.
func (r *restriction) accessOf(x *index.Index, parts []index.Part) access {
	a := access{index: x, parts: parts, order: parts}
	prefixes := [][]byte{nil}
	for _, part := range parts {
		t, set := r.Table.Columns[part.Position].Type, r.admits(part.Position)
		if part.Nullable && r.filter.NeedsNull(int(r.id(part.Position))) {
			for i, prefix := range prefixes {
				prefixes[i] = part.Append(slices.Clip(prefix), t, value.Value{})
			}
			a.bounds, a.pointParts = append(a.bounds, bound{position: part.Position, null: true}), a.pointParts+1
			continue
		}
		intervals := set.Intervals()
		if set.Complement().Empty() || len(prefixes)*len(intervals) > max(mostRanges, len(prefixes), len(intervals)) {
			break
		}
		a.bounds = append(a.bounds, bound{position: part.Position, set: set})
		if slices.ContainsFunc(intervals, func(s valueset.Set) bool { return !s.Single() }) {
			a.prefixes, a.keys = prefixes, rangesOf(prefixes, part, intervals)
			return a
		}
		prefixes, a.pointParts = extendPrefixes(prefixes, part, intervals), a.pointParts+1
	}
	for _, prefix := range prefixes {
		a.keys = a.keys.Append(key.StartingWith(prefix))
	}
	a.prefixes = prefixes
	return a
}

func extendPrefixes(prefixes [][]byte, part index.Part, points []valueset.Set) (longer [][]byte) {
	for _, prefix := range prefixes {
		for _, point := range points {
			v, _ := point.Bounds()
			longer = append(longer, part.Append(slices.Clip(prefix), v.Type, v))
		}
	}
	return longer
}

func rangesOf(prefixes [][]byte, part index.Part, intervals []valueset.Set) (keys key.Ranges) {
	for _, prefix := range prefixes {
		prefix = slices.Clip(part.Present(slices.Clip(prefix)))
		for _, interval := range intervals {
			r := key.StartingWith(prefix)
			from, to := interval.Bounds()
			if !from.IsNull() {
				r.From = key.Append(prefix, from)
			}
			if !to.IsNull() {
				r.To = key.Append(prefix, to)
			}
			keys = keys.Append(r)
		}
	}
	return keys
}

// restriction is what the filters of a scan say about the values of its columns.
type restriction struct {
	*tableScan
	filter *expr.Expr
	// mostLookups is the number of keys up to which a key filter is used key by key, and not just by its bounds.
	mostLookups int
}

// admits returns a set that holds a column's value in every row that passes the filters, unless that value is NULL.
func (r *restriction) admits(position int) valueset.Set {
	set := r.filter.Admits(int(r.id(position)))
	for _, f := range r.keyFilters {
		if f.Column == r.id(position) {
			set = valueset.Intersection(set, f.asSet(r.mostLookups))
		}
	}
	return set
}

// single reports whether all rows that pass the filter have the same value in a column, which may be NULL. Key filters don't count, since they need not be applied.
func (r *restriction) single(position int) bool {
	return r.filter.Admits(int(r.id(position))).Single() || r.filter.NeedsNull(int(r.id(position)))
}

// keyAccess returns the access to the table by its own key.
func (r *restriction) keyAccess() access {
	parts := make([]index.Part, len(r.Table.Key))
	for i, position := range r.Table.Key {
		parts[i].Position = position
	}
	return r.narrowed(r.accessOf(nil, parts))
}

// withIndexes returns the access by the table's key, followed by one for each index.
func (r *restriction) withIndexes(byKey access, indexes []*index.Index) []access {
	accesses := append(make([]access, 0, 1+len(indexes)), byKey)
	for _, x := range indexes {
		accesses = append(accesses, r.indexAccess(x))
	}
	return accesses
}

// indexAccess returns the access to the table by an index.
func (r *restriction) indexAccess(x *index.Index) access {
	if !x.Unique {
		return r.narrowed(r.accessOf(x, x.Order))
	}
	a := r.narrowed(r.accessOf(x, x.Parts))
	a.order = x.Order
	return a
}

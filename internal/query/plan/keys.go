package plan

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// mostRanges bounds the key ranges that result from combining lists of values on several columns.
const mostRanges = 4096

// Access is the keys of a table, or of one of its indexes, that can match the filter.
type Access struct {
	Keys key.Ranges
	// Points says that each range is one value of every column.
	Points bool
	// bounds has the restrictions on the leading columns from which Keys was built.
	bounds []bound
}

type bound struct {
	position int
	// set is empty for IS NULL.
	set valueset.Set
}

// Bound returns the number of leading columns that narrow the keys.
func (a Access) Bound() int { return len(a.bounds) }

// access follows the columns of a key for as long as the filter restricts each to single values, and then takes the intervals of the next column.
func access(table *schema.Table, filter *expr.Expr, parts []index.Part) (a Access) {
	prefixes := [][]byte{nil}
	for _, part := range parts {
		t, set := table.Columns[part.Position].Type, filter.Admits(part.Position)
		if part.Nullable && filter.NeedsNull(part.Position) {
			for i, prefix := range prefixes {
				prefixes[i] = part.Append(slices.Clip(prefix), t, value.Value{})
			}
			a.bounds = append(a.bounds, bound{position: part.Position})
			continue
		}
		intervals := set.Intervals()
		if set.Complement().Empty() || len(prefixes)*len(intervals) > max(mostRanges, len(prefixes), len(intervals)) {
			break
		}
		a.bounds = append(a.bounds, bound{part.Position, set})
		if slices.ContainsFunc(intervals, func(s valueset.Set) bool { return !s.Single() }) {
			a.Keys = rangesOf(prefixes, part, intervals)
			return a
		}
		prefixes = extend(prefixes, part, intervals)
	}
	for _, prefix := range prefixes {
		a.Keys = a.Keys.Append(key.StartingWith(prefix))
	}
	a.Points = len(a.bounds) == len(parts)
	return a
}

func extend(prefixes [][]byte, part index.Part, points []valueset.Set) (longer [][]byte) {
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

// planKeys sets the access to the table, and drops an ORDER BY or a filter that the access already guarantees.
func (p *Plan) planKeys() {
	parts := make([]index.Part, len(p.Table.Key))
	for i, position := range p.Table.Key {
		parts[i].Position = position
	}
	p.Access = access(p.Table, p.Filter, parts)
	if p.Aggregation == nil && len(p.Order) > 0 {
		if p.Reverse = !p.sortedByKey(false) && p.sortedByKey(true); p.Reverse || p.sortedByKey(false) {
			p.Order, p.Outputs = nil, p.Outputs[:len(p.Columns)]
		}
	}
	if p.Filter.OnlyBounds(p.Table.Key[:p.Bound()]) {
		p.Filter = nil
	}
}

// Through returns the entries of an index that can match.
func (p *Plan) Through(x *index.Index) Access { return access(p.Table, p.Filter, x.Parts) }

// sortedByKey reports whether rows in key order, or in reverse, are in the order asked for.
func (p *Plan) sortedByKey(reverse bool) bool {
	order := p.Order
	for _, position := range p.Table.Key {
		if len(order) == 0 {
			break
		}
		sorted, isColumn := p.Outputs[order[0].Output].Position()
		matches, pinned := isColumn && sorted == position, p.Filter.Admits(position).Single()
		switch {
		case matches && (pinned || order[0].Descending == reverse):
			order = order[1:]
		case !pinned:
			return false
		}
	}
	// Keys are unique, so nothing after the whole key has a tie to break.
	return true
}

package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// pairs numbers the distinct values, or tuples of values, within each group.
type pairs struct {
	// seen is keyed by the values and, if there is a GROUP BY, by their group.
	seen  *Groups
	types []value.Type
}

func newPairs(types []value.Type, grouped bool, memoryBytes int64) pairs {
	if grouped {
		return pairs{NewGroups(append(slices.Clip(types), intType), memoryBytes), types}
	}
	return pairs{NewGroups(types, memoryBytes), types}
}

// keys returns the keys in seen of some values, given the group of each row.
func (p pairs) keys(values []*vector.Vector, owners vector.Vector) []*vector.Vector {
	return append(slices.Clip(values), &owners)[:len(p.seen.Keys())]
}

func oneOwner(id groupID, rows int) vector.Vector {
	return vector.Repeat(intType, value.OfInt(int64(id)), rows)
}

// manyOwners views ids, which are below end, as a vector.
func manyOwners(ids []groupID, end int) vector.Vector {
	return vector.Vector{Type: intType, Len: len(ids), Packed: true, Width: 4, MaxCode: uint32(end - 1), Codes: rawbytes.Of(ids)}
}

// owner returns the group of a pair.
func (p pairs) owner(pair int) int {
	if keys := p.seen.Keys(); len(keys) > len(p.types) {
		return int(keys[len(p.types)].Ints[pair])
	}
	return 1
}

// spread returns a row for each pair.
func (p pairs) spread() extraRows {
	values := p.seen.Keys()[:len(p.types)]
	return extraRows{
		count:     p.seen.End() - 1,
		owner:     func(row int) int { return p.owner(row + 1) },
		textBytes: func(row int) int { return textBytes(values, row+1) },
		columns: func(from, to int) []vector.Vector {
			columns := make([]vector.Vector, len(values))
			for i := range columns {
				columns[i] = values[i].Slice(from+1, to+1)
			}
			return columns
		},
	}
}

// distinct passes each value of a group to another accumulator, once. Its state is the values themselves: see [Aggregator.Partial].
type distinct struct {
	pairs
	inner accumulator
	// tally counts rows for inner, as that of the Aggregator does for the other accumulators.
	tally tally
}

func newDistinct(st state, in setting) *distinct {
	d := &distinct{pairs: newPairs(expr.Types(st.args), in.grouped, in.memoryBytes)}
	in.tally = &d.tally
	d.inner = st.start(in)
	return d
}

func (d *distinct) grow(end int) {
	d.tally.grow(end)
	d.inner.grow(end)
}

func (d *distinct) size() int { return d.seen.Size() + d.tally.size() + d.inner.size() }

func (d *distinct) add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	fresh := f.Mask(rows.mask)
	if err := d.seen.KeepNew(d.keys(args, oneOwner(id, f.Len)), fresh); err != nil || !kernel.Any(fresh) {
		return err
	}
	return d.inner.add(f, id, args, counted(fresh))
}

func (d *distinct) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	rows := f.Mask(f.Rows)
	if kernel.AndNot(rows, args[0].Nulls); !kernel.Any(rows) {
		return nil
	}
	if err := d.seen.KeepNew(d.keys(args, manyOwners(ids, len(d.tally.rows))), rows); err != nil || !kernel.Any(rows) {
		return err
	}
	return d.scatterFresh(f, ids, args, rows)
}

// scatterFresh aggregates the rows whose values are new to their groups.
func (d *distinct) scatterFresh(f *expr.Frame, ids []groupID, args []*vector.Vector, rows vector.Mask) error {
	fresh := expr.Zeros[groupID](f, len(ids))
	for row := range rows.All() {
		fresh[row] = ids[row]
		d.tally.rows[ids[row]]++
	}
	return d.inner.scatter(f, fresh, args)
}

func (d *distinct) merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error {
	return d.scatter(f, ids, states)
}

func (d *distinct) export(from, to int) []vector.Vector { return allNull(d.types, to-from) }

// unwrapDistinct returns the accumulator that holds an aggregate's result: the inner one, in the case of DISTINCT.
func unwrapDistinct(acc accumulator) accumulator {
	if d, ok := acc.(*distinct); ok {
		return d.inner
	}
	return acc
}

package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// distinct passes each value of a group to another accumulator, once. Its state is the values themselves: see [Aggregator.Partial].
type distinct struct {
	// seen is keyed by the value and, if there is a GROUP BY, by its group.
	seen  *Groups
	inner accumulator
	// scattered counts rows for inner, as Aggregator.scattered does for the other accumulators.
	scattered []int64
}

func newDistinct(st state, grouped bool, memoryBytes int64) *distinct {
	types := []value.Type{st.arg.Type}
	if grouped {
		types = append(types, intType)
	}
	d := &distinct{seen: NewGroups(types, memoryBytes)}
	d.inner = st.start(&d.scattered)
	return d
}

func (d *distinct) grow(end int) {
	d.scattered = extend(d.scattered, end)
	d.inner.grow(end)
}

func (d *distinct) size() int { return d.seen.Size() + 8*len(d.scattered) + d.inner.size() }

func (d *distinct) add(f *expr.Frame, id groupID, v *vector.Vector, rows rowSet) error {
	fresh := f.Mask(rows.mask)
	if err := d.keepNew(v, expr.Repeat(intType, value.OfInt(int64(id)), v.Len), fresh); err != nil || !kernel.Any(fresh) {
		return err
	}
	return d.inner.add(f, id, v, counted(fresh))
}

func (d *distinct) scatter(f *expr.Frame, ids []groupID, v *vector.Vector) error {
	owners := vector.Vector{
		Type: intType, Len: len(ids), Packed: true, Width: 4, MaxCode: uint32(len(d.scattered) - 1), Codes: rawbytes.Of(ids),
	}
	rows := f.Mask(f.Rows)
	kernel.AndNot(rows, v.Nulls)
	if err := d.keepNew(v, owners, rows); err != nil || !kernel.Any(rows) {
		return err
	}
	fresh := expr.Zeros[groupID](f, len(ids))
	for row := range rows.All() {
		fresh[row] = ids[row]
		d.scattered[ids[row]]++
	}
	return d.inner.scatter(f, fresh, v)
}

func (d *distinct) keepNew(v *vector.Vector, owners vector.Vector, rows vector.Mask) error {
	keys := []*vector.Vector{v, &owners}
	return d.seen.KeepNew(keys[:len(d.seen.Keys())], rows)
}

func (d *distinct) merge(f *expr.Frame, ids []groupID, states []vector.Vector) error {
	return d.scatter(f, ids, &states[0])
}

func (d *distinct) export(from, to int) []vector.Vector {
	return []vector.Vector{expr.Repeat(d.seen.Keys()[0].Type, value.Value{}, to-from)}
}

// unwrapDistinct returns the accumulator that holds an aggregate's result: the inner one, in the case of DISTINCT.
func unwrapDistinct(acc accumulator) accumulator {
	if d, ok := acc.(*distinct); ok {
		return d.inner
	}
	return acc
}

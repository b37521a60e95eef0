package aggregate

import (
	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/group"
	"github.com/kivi-engine/kivi/internal/kernel"
	"github.com/kivi-engine/kivi/internal/rawbytes"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
)

// counts is count. Its state is the count.
type counts struct {
	// A count is scattered plus own. So rows are counted once for all counts,
	// and each has only its NULLs to take off.
	scattered *[]int64
	own       []int64
}

func tally(counts []int64, ids []group.ID) {
	for _, id := range ids {
		counts[id]++
	}
}

func (c *counts) grow(end int) { c.own = extend(c.own, end) }

func (c *counts) add(_ *expr.Frame, id group.ID, _ *vector.Vector, rows vector.Mask) error {
	c.own[id] += int64(rows.Count())
	return nil
}

func (c *counts) scatter(_ *expr.Frame, ids []group.ID, v *vector.Vector) error {
	for row := range v.Nulls.All() {
		c.own[ids[row]]--
	}
	return nil
}

func (c *counts) merge(f *expr.Frame, ids []group.ID, states []vector.Vector) error {
	addTo(c.own, ids, f.Plain(&states[0]).Ints)
	return nil
}

func (c *counts) export(from, to int) []vector.Vector {
	v := intVector(c.own[from:to])
	for i, n := range (*c.scattered)[from:to] {
		v.Ints[i] += n
	}
	return []vector.Vector{v}
}

// distinct is count(DISTINCT). Its state is the values themselves: see [Aggregator.Partial].
type distinct struct {
	counts []int64
	// seen is keyed by the value and, if there is a GROUP BY, by its group.
	seen *group.Table
}

func newDistinct(t value.Type, grouped bool) *distinct {
	if grouped {
		return &distinct{seen: group.NewTable([]value.Type{t, intType})}
	}
	return &distinct{seen: group.NewTable([]value.Type{t})}
}

func (d *distinct) grow(end int) { d.counts = extend(d.counts, end) }

func (d *distinct) add(f *expr.Frame, id group.ID, v *vector.Vector, rows vector.Mask) error {
	return d.countNew(v, expr.Repeat(intType, value.OfInt(int64(id)), v.Len), f.Mask(rows))
}

func (d *distinct) scatter(f *expr.Frame, ids []group.ID, v *vector.Vector) error {
	owners := vector.Vector{
		Type: intType, Len: len(ids), Packed: true, Width: 4, MaxCode: uint32(len(d.counts) - 1), Codes: rawbytes.Of(ids),
	}
	rows := f.Mask(f.Rows)
	kernel.AndNot(rows, v.Nulls)
	return d.countNew(v, owners, rows)
}

func (d *distinct) countNew(v *vector.Vector, owners vector.Vector, rows vector.Mask) error {
	keys := []*vector.Vector{v, &owners}
	err := d.seen.KeepNew(keys[:len(d.seen.Keys())], rows)
	for row := range rows.All() {
		d.counts[owners.Int(row)]++
	}
	return err
}

func (d *distinct) merge(f *expr.Frame, ids []group.ID, states []vector.Vector) error {
	return d.scatter(f, ids, &states[0])
}

func (d *distinct) export(from, to int) []vector.Vector {
	return []vector.Vector{expr.Repeat(d.seen.Keys()[0].Type, value.Value{}, to-from)}
}

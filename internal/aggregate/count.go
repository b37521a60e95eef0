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
type counts struct{ rows []int64 }

func (c *counts) grow(end int) { c.rows = extend(c.rows, end) }

func (c *counts) add(_ *expr.Frame, id group.ID, _ *vector.Vector, rows vector.Mask) error {
	c.rows[id] += int64(rows.Count())
	return nil
}

func (c *counts) scatter(_ *expr.Frame, ids []group.ID, _ *vector.Vector) error {
	rows := c.rows
	for _, id := range ids {
		rows[id]++
	}
	return nil
}

func (c *counts) merge(f *expr.Frame, ids []group.ID, states []vector.Vector) error {
	rows := f.Plain(&states[0]).Ints
	for i, id := range ids {
		c.rows[id] += rows[i]
	}
	return nil
}

func (c *counts) export(states []vector.Vector, id int) { states[0].Append(value.OfInt(c.rows[id])) }

func (c *counts) result(id int, _ bool) (value.Value, error) { return value.OfInt(c.rows[id]), nil }

// distinct is count(DISTINCT). Its state is the values themselves: see [Aggregator.Partial].
type distinct struct {
	counts
	// seen is keyed by the value and, if there is a GROUP BY, by its group.
	seen *group.Table
}

func newDistinct(t value.Type, grouped bool) *distinct {
	if grouped {
		return &distinct{seen: group.NewTable([]value.Type{t, intType})}
	}
	return &distinct{seen: group.NewTable([]value.Type{t})}
}

func (d *distinct) add(f *expr.Frame, id group.ID, v *vector.Vector, rows vector.Mask) error {
	return d.countNew(v, expr.Repeat(intType, value.OfInt(int64(id)), v.Len), f.Mask(rows))
}

func (d *distinct) scatter(f *expr.Frame, ids []group.ID, v *vector.Vector) error {
	owners := vector.Vector{
		Type: intType, Len: len(ids), Packed: true, Width: 4, MaxCode: uint32(len(d.rows) - 1), Codes: rawbytes.Of(ids),
	}
	rows := f.Mask(f.Rows)
	kernel.AndNot(rows, v.Nulls)
	return d.countNew(v, owners, rows)
}

func (d *distinct) countNew(v *vector.Vector, owners vector.Vector, rows vector.Mask) error {
	keys := []*vector.Vector{v, &owners}
	err := d.seen.KeepNew(keys[:len(d.seen.Keys())], rows)
	for row := range rows.All() {
		d.rows[owners.Int(row)]++
	}
	return err
}

func (d *distinct) merge(f *expr.Frame, ids []group.ID, states []vector.Vector) error {
	return d.scatter(f, ids, &states[0])
}

func (d *distinct) export(states []vector.Vector, _ int) { states[0].Append(value.Value{}) }

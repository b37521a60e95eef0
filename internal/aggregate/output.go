package aggregate

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
)

// batchRows bounds the batches that an aggregator gives.
const batchRows = 2048

// Pages returns the number of batches that hold the groups.
func (a *Aggregator) Pages() int { return pages(a.groups.End()) }

func pages(end int) int { return (end - 1 + batchRows - 1) / batchRows }

// bounds returns the IDs on a page, from inclusive and to exclusive.
func bounds(page, end int) (from, to int) {
	return 1 + page*batchRows, min(1+(page+1)*batchRows, end)
}

// startPage returns a batch with the keys of a page, and empty columns of the further types.
func (a *Aggregator) startPage(page int, types []value.Type) (b *vector.Batch, from, to int) {
	from, to = bounds(page, a.groups.End())
	b = &vector.Batch{Len: to - from, Columns: make([]vector.Vector, len(types))}
	for i, t := range types {
		b.Columns[i] = vector.WithRoom(t, b.Len)
		if keys := a.groups.Keys(); i < len(keys) {
			b.Columns[i].AppendRange(&keys[i], from, to)
		}
	}
	return b, from, to
}

// Result returns a page of the final result: the keys, and then the calls.
func (a *Aggregator) Result(page int) (*vector.Batch, error) {
	types := expr.Types(a.spec.Keys)
	for _, c := range a.spec.calls {
		types = append(types, c.result)
	}
	b, from, to := a.startPage(page, types)
	for i, c := range a.spec.calls {
		for id := from; id < to; id++ {
			v, err := a.accumulators[c.state].result(id, c.average)
			if err != nil {
				return nil, fmt.Errorf("overflow in %.200s: %w", c.text, err)
			}
			b.Columns[len(a.spec.Keys)+i].Append(v)
		}
	}
	return b, nil
}

// Partial returns a batch of the partial result, counting from 0, or nil past the last.
//
// First comes a row for each group. Then, for each count(DISTINCT), comes a row
// for each value in each group, in which every other state is NULL.
func (a *Aggregator) Partial(page int) *vector.Batch {
	if page < a.Pages() {
		return a.states(page)
	}
	page -= a.Pages()
	column := len(a.spec.Keys)
	for i, acc := range a.accumulators {
		if d, ok := acc.(*distinct); ok {
			if page < pages(d.seen.End()) {
				return a.distinctValues(d, column, page)
			}
			page -= pages(d.seen.End())
		}
		column += len(a.spec.states[i].types())
	}
	return nil
}

func (a *Aggregator) states(page int) *vector.Batch {
	b, from, to := a.startPage(page, a.spec.PartialTypes())
	states := b.Columns[len(a.spec.Keys):]
	for i, acc := range a.accumulators {
		for id := from; id < to; id++ {
			acc.export(states, id)
		}
		states = states[len(a.spec.states[i].types()):]
	}
	return b
}

func (a *Aggregator) distinctValues(d *distinct, column, page int) *vector.Batch {
	from, to := bounds(page, d.seen.End())
	b, pairs := &vector.Batch{Len: to - from}, d.seen.Keys()
	for i, t := range a.spec.PartialTypes() {
		v := vector.Vector{Type: t}
		switch {
		case i < len(a.spec.Keys):
			for _, id := range pairs[1].Ints[from:to] {
				v.Append(a.groups.Keys()[i].Value(int(id)))
			}
		case i == column:
			v.AppendRange(&pairs[0], from, to)
		default:
			v = expr.Repeat(t, value.Value{}, b.Len)
		}
		b.Columns = append(b.Columns, v)
	}
	return b
}

package aggregate

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/valueset"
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

// startPage returns a batch of the keys of a page.
func (a *Aggregator) startPage(page int) (b *vector.Batch, from, to int) {
	from, to = bounds(page, a.groups.End())
	b = &vector.Batch{Len: to - from}
	for _, key := range a.groups.Keys() {
		v := vector.WithRoom(key.Type, b.Len)
		v.AppendRange(&key, from, to)
		b.Columns = append(b.Columns, v)
	}
	return b, from, to
}

// Result returns a page of the final result: the keys, and then the calls.
func (a *Aggregator) Result(page int) (*vector.Batch, error) {
	b, from, to := a.startPage(page)
	for _, c := range a.spec.calls {
		acc := a.accumulators[c.state]
		states := acc.export(from, to)
		if d, ok := acc.(*distinct); ok {
			states[0] = intVector(d.counts[from:to])
		} else if st := a.spec.states[c.state]; st.kind == sumState {
			var fits bool
			counts := a.accumulators[c.count].export(from, to)[0].Ints
			if states[0], fits = c.finishSums(states, counts, st.arg.Type.Scale); !fits {
				return nil, fmt.Errorf("overflow in %.200s: the sum does not fit the type %s; CAST its argument to DOUBLE", c.text, c.result)
			}
		}
		b.Columns = append(b.Columns, states[0])
	}
	return b, nil
}

// finishSums turns exported sums into the results of sum or avg, and reports whether all fit.
func (c *call) finishSums(states []vector.Vector, counts []int64, scale uint8) (v vector.Vector, fits bool) {
	v = states[len(states)-1]
	switch {
	case c.result != floatType:
		least, greatest := valueset.Limits(c.result.Kind)
		for i, low := range v.Ints {
			if states[0].Ints[i] != 0 || low < least || low > greatest {
				return v, false
			}
		}
	case v.Type != floatType:
		v = vector.Vector{Len: v.Len, Floats: make([]float64, v.Len)}
		for i, low := range states[1].Ints {
			v.Floats[i] = float64(states[0].Ints[i])*(1<<64) + float64(low)
		}
	}
	v.Type = c.result
	for i, count := range counts {
		if count == 0 {
			if v.Nulls == nil {
				v.Nulls = vector.NewMask(v.Len)
			}
			v.Nulls.Set(i)
		} else if c.name == "avg" {
			v.Floats[i] /= float64(count) * float64(value.Pow10[scale])
		}
	}
	return v, true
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
	b, from, to := a.startPage(page)
	for _, acc := range a.accumulators {
		b.Columns = append(b.Columns, acc.export(from, to)...)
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

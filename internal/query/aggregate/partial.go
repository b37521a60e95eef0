package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// An aggregator ends an output batch at either of these sizes.
const (
	batchRows  = 2048
	batchBytes = 256 << 10
)

// Batches returns one batch after another, and then nil. No rows may be added to the aggregator meanwhile.
type Batches = func() (*vector.Batch, error)

// pager cuts a range of group ids into batches.
type pager struct {
	next, end int
	columns   int
	// textBytes returns the size of the strings in a group's row. It is nil if there are no strings.
	textBytes func(id int) int
}

// batches returns a batch for each range of ids, whose columns fill appends.
func (p *pager) batches(fill func(b *vector.Batch, from, to int) error) Batches {
	return func() (*vector.Batch, error) {
		from, to := p.next, min(p.next+min(batchRows, batchBytes/(8*p.columns+1)+1), p.end)
		for id, bytes := from, 0; p.textBytes != nil && id < to; id++ {
			if bytes += p.textBytes(id); bytes >= batchBytes {
				to = id + 1
			}
		}
		if p.next = to; from == to {
			return nil, nil
		}
		b := &vector.Batch{Len: to - from}
		return b, fill(b, from, to)
	}
}

func textBytes(columns []vector.Vector, row int) (bytes int) {
	for i := range columns {
		if columns[i].Type.Kind.Variable() {
			bytes += len(columns[i].Entry(row))
		}
	}
	return bytes
}

// eachGroup returns a row for each group: its keys, and then the columns that fill appends.
func (a *Aggregator) eachGroup(fill func(b *vector.Batch, from, to int) error) Batches {
	p := pager{next: 1, end: a.groups.End(), columns: len(a.inputs)}
	if a.hasText() {
		p.textBytes = func(id int) int {
			bytes := textBytes(a.groups.Keys(), id)
			for _, acc := range a.accumulators {
				if s, ok := acc.(*stringExtremes); ok {
					bytes += len(s.groups[id].Data)
				}
			}
			return bytes
		}
	}
	return p.batches(func(b *vector.Batch, from, to int) error {
		for _, key := range a.groups.Keys() {
			v := vector.WithCapacity(key.Type, b.Len)
			v.AppendRange(&key, from, to)
			b.Columns = append(b.Columns, v)
		}
		return fill(b, from, to)
	})
}

func (a *Aggregator) hasText() bool {
	return slices.ContainsFunc(a.inputs, func(e *expr.Expr) bool { return e.Type.Kind.Variable() })
}

// Partial returns the partial result.
//
// First comes a row for each group. Then, for each DISTINCT state, comes a row for each value in each group, in which every other state is NULL.
func (a *Aggregator) Partial() Batches {
	parts := []Batches{a.states(func(acc accumulator) accumulator { return acc })}
	column := len(a.spec.Keys)
	for i, acc := range a.accumulators {
		if d, ok := acc.(*distinct); ok {
			parts = append(parts, a.distinctValues(d, column))
		}
		column += len(a.spec.states[i].types())
	}
	return func() (*vector.Batch, error) {
		for ; len(parts) > 0; parts = parts[1:] {
			if b, err := parts[0](); b != nil || err != nil {
				return b, err
			}
		}
		return nil, nil
	}
}

// PartialWithoutDistinct returns a partial result of [Spec.WithoutDistinct], in which DISTINCT values are already aggregated. It may only
// be merged with those of aggregators that saw none of the same DISTINCT values in the same group.
func (a *Aggregator) PartialWithoutDistinct() Batches { return a.states(unwrapDistinct) }

func (a *Aggregator) states(source func(accumulator) accumulator) Batches {
	return a.eachGroup(func(b *vector.Batch, from, to int) error {
		for _, acc := range a.accumulators {
			b.Columns = append(b.Columns, source(acc).export(from, to)...)
		}
		return nil
	})
}

func (a *Aggregator) distinctValues(d *distinct, column int) Batches {
	pairs, keys, types := d.seen.Keys(), a.groups.Keys(), a.spec.PartialTypes()
	p := pager{next: 1, end: d.seen.End(), columns: len(types)}
	if a.hasText() {
		p.textBytes = func(id int) int {
			if len(keys) == 0 {
				return textBytes(pairs, id)
			}
			return textBytes(pairs, id) + textBytes(keys, int(pairs[1].Ints[id]))
		}
	}
	return p.batches(func(b *vector.Batch, from, to int) error {
		for i, t := range types {
			v := vector.Vector{Type: t}
			switch {
			case i < len(keys):
				for _, id := range pairs[1].Ints[from:to] {
					v.Append(keys[i].Value(int(id)))
				}
			case i == column:
				v.AppendRange(&pairs[0], from, to)
			default:
				v = expr.Repeat(t, value.Value{}, b.Len)
			}
			b.Columns = append(b.Columns, v)
		}
		return nil
	})
}

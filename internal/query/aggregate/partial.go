package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// A batch that an aggregator gives ends once it has reached either of these.
const (
	batchRows  = 2048
	batchBytes = 256 << 10
)

// Batches gives one batch after another, and then nil. The aggregator must take no rows meanwhile.
type Batches = func() (*vector.Batch, error)

// pager cuts the IDs of a table into batches.
type pager struct {
	next, end int
	columns   int
	// textBytes gives the bytes in the strings of an ID's row. It is nil if there are none.
	textBytes func(id int) int
}

// cut returns the IDs of the next batch, from inclusive and to exclusive.
func (p *pager) cut() (from, to int) {
	from, to = p.next, min(p.next+min(batchRows, batchBytes/(8*p.columns+1)+1), p.end)
	for id, bytes := from, 0; p.textBytes != nil && id < to; id++ {
		if bytes += p.textBytes(id); bytes >= batchBytes {
			to = id + 1
		}
	}
	p.next = to
	return from, to
}

func textBytes(columns []vector.Vector, row int) (bytes int) {
	for i := range columns {
		if columns[i].Type.Kind.Variable() {
			bytes += len(columns[i].Entry(row))
		}
	}
	return bytes
}

// eachGroup gives a row for each group: its keys, and then the columns that fill appends.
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
	return func() (*vector.Batch, error) {
		from, to := p.cut()
		if from == to {
			return nil, nil
		}
		b := &vector.Batch{Len: to - from}
		for _, key := range a.groups.Keys() {
			v := vector.WithCapacity(key.Type, b.Len)
			v.AppendRange(&key, from, to)
			b.Columns = append(b.Columns, v)
		}
		return b, fill(b, from, to)
	}
}

func (a *Aggregator) hasText() bool {
	for _, e := range a.inputs {
		if e.Type.Kind.Variable() {
			return true
		}
	}
	return false
}

// Partial gives the partial result.
//
// First comes a row for each group. Then, for each DISTINCT state, comes a row
// for each value in each group, in which every other state is NULL.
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

// Settled gives a partial result of [Spec.Settled]. It may be merged with those
// of aggregators that saw none of the same DISTINCT values in the same group.
func (a *Aggregator) Settled() Batches { return a.states(settled) }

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
	return func() (*vector.Batch, error) {
		from, to := p.cut()
		if from == to {
			return nil, nil
		}
		b := &vector.Batch{Len: to - from}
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
		return b, nil
	}
}

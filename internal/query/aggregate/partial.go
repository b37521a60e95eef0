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

type batchSize struct{ rows, bytes int }

// pager cuts a range of group ids into batches.
type pager struct {
	next, end int
	columns   int
	// most is the size of a batch, if that is larger than usual.
	most batchSize
	// textBytes returns the size of the strings in the rows of some groups. It is nil if there are no strings.
	textBytes func(from, to int) int
}

// batches returns a batch for each range of ids, whose columns fill appends.
func (p *pager) batches(fill func(b *vector.Batch, from, to int) error) Batches {
	return func() (*vector.Batch, error) {
		rows, batchBytes := max(p.most.rows, batchRows), max(p.most.bytes, batchBytes)
		from, to := p.next, min(p.next+min(rows, batchBytes/(8*p.columns+1)+1), p.end)
		for end, step, bytes := from, 1, 0; p.textBytes != nil && end < to; {
			more := p.textBytes(end, min(end+step, to))
			if bytes+more > batchBytes && step > 1 {
				step /= 2
			} else if end, step, bytes = min(end+step, to), 2*step, bytes+more; bytes >= batchBytes {
				to = end
			}
		}
		if p.next = to; from == to {
			return nil, nil
		}
		b := &vector.Batch{Len: to - from}
		return b, fill(b, from, to)
	}
}

// summed returns the textBytes of a pager, given those of one row.
func summed(ofRow func(row int) int) func(from, to int) int {
	return func(from, to int) (bytes int) {
		for row := from; row < to; row++ {
			bytes += ofRow(row)
		}
		return bytes
	}
}

func textBytes(columns []vector.Vector, row int) (bytes int) {
	for i := range columns {
		if columns[i].Type.Kind.Variable() {
			bytes += len(columns[i].Bytes(row))
		}
	}
	return bytes
}

// eachGroup returns a batch for each range of groups, with the columns that fill appends.
func (a *Aggregator) eachGroup(fill func(b *vector.Batch, from, to int) error) Batches {
	p := pager{next: 1, end: a.groups.End(), columns: len(a.inputs), most: a.flushBatch}
	var texts []textual
	for _, acc := range a.accumulators {
		if t, ok := unwrapDistinct(acc).(textual); ok {
			texts = append(texts, t)
		}
	}
	if a.hasText() {
		p.textBytes = func(from, to int) (bytes int) {
			for _, t := range texts {
				bytes += summed(t.textBytes)(from, to)
			}
			for _, key := range a.groups.Keys() {
				if key.Type.Kind.Variable() {
					bytes += int(key.Offsets[to] - key.Offsets[from])
				}
			}
			return bytes
		}
	}
	return p.batches(fill)
}

// keysOf returns the keys of a range of groups.
func (a *Aggregator) keysOf(from, to int) []vector.Vector {
	keys := make([]vector.Vector, len(a.spec.Keys), len(a.inputs))
	for i := range keys {
		keys[i] = a.exportKey(i, a.groups.Keys()[i].Slice(from, to))
	}
	return keys
}

// statesOf returns the states of a range of groups.
func statesOf(accumulators []accumulator, from, to int) (columns []vector.Vector) {
	for _, acc := range accumulators {
		columns = append(columns, acc.export(from, to)...)
	}
	return columns
}

func (a *Aggregator) hasText() bool {
	return slices.ContainsFunc(a.inputs, func(e *expr.Expr) bool { return e.Type.Kind.Variable() }) ||
		slices.ContainsFunc(a.accumulators, func(acc accumulator) bool { _, ok := unwrapDistinct(acc).(textual); return ok })
}

// spreading is an accumulator in which the state of a group has no bound, and so may take many rows of a partial result.
type spreading interface {
	accumulator
	// spread returns what export leaves out.
	spread() extraRows
}

// extraRows lists rows of a partial result that have only one accumulator's columns.
type extraRows struct {
	count int
	// owner returns a row's group, and textBytes the size of its strings.
	owner, textBytes func(row int) int
	columns          func(from, to int) []vector.Vector
}

// Partial returns the partial result.
//
// First comes a row for each group. Then come the rows of each state that does not fit in one, such as the values of a DISTINCT state. In
// those, every other state is NULL.
func (a *Aggregator) Partial() Batches { return a.partial(a.accumulators, a.spec.states) }

// PartialWithoutDistinct returns a partial result of [Spec.WithoutDistinct], in which DISTINCT values are already aggregated. It may only
// be merged with those of aggregators that saw none of the same DISTINCT values in the same group.
func (a *Aggregator) PartialWithoutDistinct() Batches {
	var inner []accumulator
	for _, acc := range a.accumulators {
		inner = append(inner, unwrapDistinct(acc))
	}
	return a.partial(inner, withoutDistinct(a.spec.states))
}

func (a *Aggregator) partial(accumulators []accumulator, states []state) Batches {
	parts := []Batches{a.eachGroup(func(b *vector.Batch, from, to int) error {
		b.Columns = append(a.keysOf(from, to), statesOf(accumulators, from, to)...)
		return nil
	})}
	for i, acc := range accumulators {
		if s, ok := acc.(spreading); ok {
			parts = append(parts, a.extra(s.spread(), stateTypes(states[:i]), stateTypes(states[i+1:])))
		}
	}
	return inTurn(parts)
}

// inTurn returns the batches of one part after another.
func inTurn(parts []Batches) Batches {
	return func() (*vector.Batch, error) {
		for ; len(parts) > 0; parts[0], parts = nil, parts[1:] {
			if b, err := parts[0](); b != nil || err != nil {
				return b, err
			}
		}
		return nil, nil
	}
}

// extra returns rows with their keys, and with NULLs for the columns of the states before and after theirs.
func (a *Aggregator) extra(rows extraRows, before, after []value.Type) Batches {
	keys := a.groups.Keys()
	p := pager{end: rows.count, columns: len(keys) + len(before) + 1 + len(after), most: a.flushBatch}
	if a.hasText() {
		p.textBytes = summed(func(row int) int { return rows.textBytes(row) + textBytes(keys, rows.owner(row)) })
	}
	var owners []int32
	return p.batches(func(b *vector.Batch, from, to int) error {
		owners = owners[:0]
		for row := from; row < to && len(keys) > 0; row++ {
			owners = append(owners, int32(rows.owner(row)))
		}
		for i := range keys {
			v := vector.Vector{Type: keys[i].Type}
			v.AppendRows(&keys[i], owners)
			b.Columns = append(b.Columns, a.exportKey(i, v))
		}
		b.Columns = slices.Concat(b.Columns, allNull(before, b.Len), rows.columns(from, to), allNull(after, b.Len))
		return nil
	})
}

func allNull(types []value.Type, rows int) []vector.Vector {
	columns := make([]vector.Vector, len(types))
	for i, t := range types {
		columns[i] = vector.AllNull(t, rows)
	}
	return columns
}

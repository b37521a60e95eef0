package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// freeGroupBytes is what the values of one group may take, however little memory is left.
const freeGroupBytes = 1 << 20

// unpacking turns the state of a holistic aggregate, which is one that needs all the values of a group, into a row for each value.
type unpacking struct {
	// types describes those rows, which are sorted by the first sortedBy columns.
	types    []value.Type
	sortedBy int
	// unpack appends the values in one row of a partial result. The values of the state have been numbered up to first, as they arrived.
	unpack func(to []vector.Vector, state []vector.Vector, row int, first int64)
}

// reducer computes the result of a holistic call for one group, from the sorted rows of its unpacking.
type reducer interface {
	add(values []vector.Vector, row int) error
	result() value.Value
}

// holistic reports whether a partial result has the values of st in a form that can be unpacked.
func (st state) holistic() bool { return st.unpacking != nil && !st.distinct }

// Holistic reports whether s has a call without DISTINCT that holds all the values of a group, as a median does.
func (s *Spec) Holistic() bool { return slices.ContainsFunc(s.states, state.holistic) }

// Oversized is for an aggregator that has outgrown its memory and is not Divisible. It reports whether the cause is the values of a holistic
// call. Otherwise the size is bounded anyway.
func (a *Aggregator) Oversized() bool {
	for i, st := range a.spec.states {
		if st.holistic() && a.accumulators[i].size() > freeGroupBytes {
			return true
		}
	}
	return false
}

// Reduction computes the holistic calls of a spec from sorted values, so that no group need fit in memory. It turns a partial result of the
// spec into one of Rest, in two parts: [Reduction.Strip] gives the other states, and each of Sorts gives the results of some calls.
type Reduction struct {
	// Rest has the same results as the spec. The state of each holistic call is just its result.
	Rest  *Spec
	Sorts []*ValueSort
	// kept lists the columns of the spec's partial result that Rest starts with.
	kept []int
}

// ValueSort is the part of a reduction for one holistic state. The caller sorts the rows from Unpack, and passes them to Reduce.
type ValueSort struct {
	// Types describes the rows, which must be sorted by the first SortedBy columns, ascending with NULL first.
	Types    []value.Type
	SortedBy int

	rest      *Spec
	unpacking *unpacking
	// column is the first of the state in the spec's partial result, and unpacked counts its values so far.
	column   int
	unpacked int64
	// calls read the state, and results has their columns in a partial result of rest.
	calls     []call
	results   []int
	mostBytes int64
}

// NewReduction returns the reduction of a spec. A result that is larger than memoryBytes is an error.
func NewReduction(spec *Spec, memoryBytes int64) *Reduction {
	r := &Reduction{Rest: &Spec{Keys: spec.Keys}}
	for i := range spec.Keys {
		r.kept = append(r.kept, i)
	}
	column, moved, sorts := len(spec.Keys), make([]int, len(spec.states)), make([]*ValueSort, len(spec.states))
	for i, st := range spec.states {
		if st.holistic() {
			sorts[i] = &ValueSort{
				Types: append(expr.Types(spec.Keys), st.unpacking.types...), SortedBy: len(spec.Keys) + st.unpacking.sortedBy,
				rest: r.Rest, unpacking: st.unpacking, column: column, mostBytes: min(max(memoryBytes, freeGroupBytes), mostListBytes),
			}
			r.Sorts = append(r.Sorts, sorts[i])
		} else {
			moved[i], r.Rest.states = len(r.Rest.states), append(r.Rest.states, st)
			for offset := range st.types() {
				r.kept = append(r.kept, column+offset)
			}
		}
		column += len(st.types())
	}
	for _, c := range spec.calls {
		if s := sorts[c.states[0]]; s != nil {
			s.calls, s.results = append(s.calls, c), append(s.results, len(r.Rest.PartialTypes()))
			// A group has one result, and NULL in all its other rows, so the least is the one.
			c.states, c.finish = []int{len(r.Rest.states)}, lastColumn
			r.Rest.states = append(r.Rest.states, extremeState(expr.Column(0, c.result, c.text), false))
		} else {
			c.states = slices.Clone(c.states)
			for i, position := range c.states {
				c.states[i] = moved[position]
			}
		}
		r.Rest.calls = append(r.Rest.calls, c)
	}
	return r
}

// Strip returns a batch of the spec's partial result as one of Rest, without the holistic states.
func (r *Reduction) Strip(partial *vector.Batch) *vector.Batch {
	b := &vector.Batch{Len: partial.Len, Live: partial.Live}
	for _, column := range r.kept {
		b.Columns = append(b.Columns, partial.Columns[column])
	}
	b.Columns = append(b.Columns, allNull(r.Rest.PartialTypes()[len(r.kept):], b.Len)...)
	return b
}

// Unpack returns a row for each value in a batch of the spec's partial result.
func (s *ValueSort) Unpack(partial *vector.Batch) Batches {
	keys, state, values := partial.Columns[:len(s.rest.Keys)], partial.Columns[s.column:], emptyColumns(s.unpacking.types)
	var owners []int32
	for row := partial.NextLive(0); row >= 0; row = partial.NextLive(row + 1) {
		if !state[0].IsNull(row) {
			s.unpacking.unpack(values, state, row, s.unpacked+int64(len(owners)))
			for len(owners) < values[0].Len {
				owners = append(owners, int32(row))
			}
		}
	}
	s.unpacked += int64(len(owners))
	// A long key is repeated for each value, so the rows may take many batches.
	p := pager{end: len(owners), columns: len(s.Types), textBytes: summed(func(row int) int { return textBytes(keys, int(owners[row])) })}
	return p.batches(func(b *vector.Batch, from, to int) error {
		b.Columns = emptyColumns(s.Types)
		for i := range keys {
			b.Columns[i].AppendRows(&keys[i], owners[from:to])
		}
		for i := range values {
			b.Columns[len(keys)+i].AppendRange(&values[i], from, to)
		}
		return nil
	})
}

func emptyColumns(types []value.Type) []vector.Vector {
	columns := make([]vector.Vector, len(types))
	for i, t := range types {
		columns[i].Type = t
	}
	return columns
}

// Reduce takes the sorted rows, and returns a partial result of Rest with the results of each group. Some batches have no rows.
func (s *ValueSort) Reduce(sorted Batches) Batches {
	var current *sortedGroup
	types, keys := s.rest.PartialTypes(), len(s.rest.Keys)
	return func() (*vector.Batch, error) {
		if sorted == nil {
			return nil, nil
		}
		in, err := sorted()
		if err != nil {
			return nil, err
		}
		out := &vector.Batch{Columns: emptyColumns(types)}
		if in == nil {
			sorted = nil
			s.appendResults(out, current)
			return out, nil
		}
		for row := in.NextLive(0); row >= 0; row = in.NextLive(row + 1) {
			if current == nil || !current.has(in, row) {
				s.appendResults(out, current)
				current = &sortedGroup{keys: in.Columns[:keys], row: row}
				for _, c := range s.calls {
					current.reducers = append(current.reducers, c.reducer(s.mostBytes))
				}
			}
			for _, r := range current.reducers {
				if err := r.add(in.Columns[keys:], row); err != nil {
					return nil, err
				}
			}
		}
		return out, nil
	}
}

// sortedGroup is the group whose values are being read. Its key is in a row of keys.
type sortedGroup struct {
	keys     []vector.Vector
	row      int
	reducers []reducer
}

func (g *sortedGroup) has(b *vector.Batch, row int) bool {
	for i := range g.keys {
		if !vector.Same(&g.keys[i], g.row, &b.Columns[i], row) {
			return false
		}
	}
	return true
}

// appendResults appends the row of a group, unless that is nil.
func (s *ValueSort) appendResults(out *vector.Batch, g *sortedGroup) {
	if g == nil {
		return
	}
	for i := range out.Columns {
		var v value.Value
		if i < len(g.keys) {
			v = g.keys[i].Value(g.row)
		} else if at := slices.Index(s.results, i); at >= 0 {
			v = g.reducers[at].result()
		}
		out.Columns[i].Append(v)
	}
	out.Len++
}

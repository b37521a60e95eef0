package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// combiner is an accumulator whose states are small, and merge in any order.
type combiner interface {
	// combine merges state from[i] of an accumulator of the same type into state to[i], for each i in turn. The two may share memory
	// afterwards, so neither takes any more rows.
	combine(to []groupID, source accumulator, from []groupID)
}

// States is an array of states of a call, numbered from 1. Window functions merge them into the states of their frames.
type States struct{ a Aggregator }

// Combinable reports whether [NewStates] takes s, which has one call and no keys.
func (s *Spec) Combinable() bool {
	return !slices.ContainsFunc(s.states, func(st state) bool {
		_, ok := st.start(setting{}).(combiner)
		return st.distinct || !ok
	})
}

// NewStates returns empty states with the numbers below end.
func NewStates(spec *Spec, end int) *States {
	s := &States{Aggregator{spec: spec, inputs: spec.Inputs(), tally: tally{rows: make([]int64, end)}}}
	for i, st := range spec.states {
		s.a.accumulators = append(s.a.accumulators, st.start(setting{tally: &s.a.tally}))
		s.a.accumulators[i].grow(end)
	}
	return s
}

// Size returns an upper bound of the memory that the states take.
func (s *States) Size() int64 {
	size := s.a.tally.size()
	for _, acc := range s.a.accumulators {
		size += acc.size()
	}
	return int64(size)
}

// AddAll adds the rows of a frame to one state. It must not be called after Combine.
func (s *States) AddAll(f *expr.Frame, to uint32) (err error) {
	if s.a.vectors, err = f.EvalAll(s.a.vectors[:0], s.a.inputs); err != nil {
		return err
	}
	return s.a.addAll(f, to, f.Rows)
}

// AddEach adds row i of a frame to state first + i. It must not be called after Combine.
func (s *States) AddEach(f *expr.Frame, first uint32) (err error) {
	if s.a.vectors, err = f.EvalAll(s.a.vectors[:0], s.a.inputs); err != nil {
		return err
	}
	ids := expr.Zeros[groupID](f, f.Len)
	for row := range ids {
		ids[row] = first + groupID(row)
	}
	return s.a.scatterAll(f, ids)
}

// Combine merges state from[i] of source, which may be s, into state to[i], for each i in turn.
func (s *States) Combine(to []uint32, source *States, from []uint32) {
	for i, acc := range s.a.accumulators {
		acc.(combiner).combine(to, source.a.accumulators[i], from)
	}
}

// TextBytes returns the size of the strings in the results of a range of states.
func (s *States) TextBytes(from, to int) (bytes int64) {
	if t, ok := s.a.accumulators[0].(textual); ok {
		for id := from; id < to; id++ {
			bytes += int64(t.textBytes(id))
		}
	}
	return bytes
}

// Results returns the results of the states from from, inclusive, to to, exclusive.
func (s *States) Results(from, to int) (vector.Vector, error) {
	return s.a.finish(&s.a.spec.calls[0], from, to)
}

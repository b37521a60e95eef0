// Package aggregate groups rows, and computes aggregates over the groups. The functions are listed in registry.go.
//
// A [Spec] says what to compute, and an [Aggregator] computes it, with [Groups] to find each row's group. Each call of an aggregate reads
// an accumulator, which holds a state for every group. Calls that need the same state share it, as sum(x) and avg(x) do. States can be
// written out as ordinary columns and merged into another Aggregator: that is how workers and nodes combine their results, unless they have
// many groups (finish.go, flush.go). Start with
// [Aggregator.Consume]. Window functions use the same accumulators through [States].
package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

var (
	boolType      = value.Type{Kind: value.Bool}
	intType       = value.Type{Kind: value.Int64}
	floatType     = value.Type{Kind: value.Float64}
	stringType    = value.Type{Kind: value.String}
	bytesType     = value.Type{Kind: value.Bytes}
	timestampType = value.Type{Kind: value.Timestamp}
)

// Spec says what to compute. Its results are the keys and then the calls. It is immutable once shared.
type Spec struct {
	Keys   []*expr.Expr
	states []state
	calls  []call
	// statePositions and callPositions index states and calls, so that equal ones are shared.
	statePositions map[stateKey]int
	callPositions  map[string]int
}

type stateKey struct {
	kind, args string
	distinct   bool
}

// state describes an accumulator.
type state struct {
	// kind tells apart the accumulators that take the same arguments.
	kind     string
	args     []*expr.Expr
	distinct bool
	// columns has the types that the accumulator exports.
	columns []value.Type
	start   func(setting) accumulator
	// unpacking is set for the state of a holistic aggregate.
	unpacking *unpacking
}

// call is a Call that has been added to a Spec.
type call struct {
	text   string
	result value.Type
	// states has the positions of the states that finish reads.
	states []int
	finish finisher
	// reducer is set for a holistic aggregate. It takes the size that a result may have.
	reducer func(mostBytes int64) reducer
}

// Add adds a call, unless it has an equal one, and returns its column among the results. No key may be added afterwards.
func (s *Spec) Add(c Call) (position int, err error) {
	f, result, err := c.resolve()
	if err != nil {
		return 0, err
	}
	plan, reduce := f.plan, f.reduce
	if f.quantile != nil {
		plan, reduce = f.quantile(c).plan, f.quantile(c).reduce
	}
	states, finish, err := plan(c)
	if err != nil {
		return 0, err
	}
	added := call{text: c.String(), result: result, finish: finish}
	if reduce != nil {
		added.reducer = reduce(c)
	}
	for _, st := range states {
		st.distinct = c.Distinct && !f.ignoresRepeats
		for i, arg := range st.args {
			if !st.distinct && f.takesCompact {
				arg = expr.Compact(arg)
			}
			st.args[i] = expr.Guard(arg, c.Filter)
		}
		key := stateKey{st.kind, expr.JoinTexts(st.args, ", "), st.distinct}
		added.states = append(added.states, intern(&s.states, &s.statePositions, key, st))
	}
	return len(s.Keys) + intern(&s.calls, &s.callPositions, added.text, added), nil
}

// intern returns the position in list of the item with a key, after adding item if there is none.
func intern[K comparable, T any](list *[]T, positions *map[K]int, key K, item T) int {
	if i, ok := (*positions)[key]; ok {
		return i
	}
	if *positions == nil {
		*positions = map[K]int{}
	}
	(*positions)[key], *list = len(*list), append(*list, item)
	return len(*list) - 1
}

// Inputs returns the expressions that are computed for each row.
func (s *Spec) Inputs() []*expr.Expr {
	var inputs []*expr.Expr
	for _, key := range s.Keys {
		inputs = append(inputs, expr.Compact(key))
	}
	for _, st := range s.states {
		inputs = append(inputs, st.args...)
	}
	return inputs
}

// Calls returns the text of each call.
func (s *Spec) Calls() []string {
	var texts []string
	for _, c := range s.calls {
		texts = append(texts, c.text)
	}
	return texts
}

// PartialTypes describes a partial result: the keys, and then the columns of each state.
func (s *Spec) PartialTypes() []value.Type {
	return append(expr.Types(s.Keys), stateTypes(s.states)...)
}

func stateTypes(states []state) (types []value.Type) {
	for _, st := range states {
		types = append(types, st.types()...)
	}
	return types
}

func (st state) types() []value.Type {
	if st.distinct {
		return expr.Types(st.args)
	}
	return st.columns
}

// Identity returns the columns in which rows of a partial result must agree to be merged into one: the keys, and the values of DISTINCT states.
func (s *Spec) Identity() (columns []int) {
	for i := range s.Keys {
		columns = append(columns, i)
	}
	column := len(s.Keys)
	for _, st := range s.states {
		for range st.types() {
			if st.distinct {
				columns = append(columns, column)
			}
			column++
		}
	}
	return columns
}

// WithoutDistinct returns the spec that merges results of [Aggregator.PartialWithoutDistinct], or nil if s has no DISTINCT state.
func (s *Spec) WithoutDistinct() *Spec {
	if len(s.Identity()) == len(s.Keys) {
		return nil
	}
	return &Spec{Keys: s.Keys, states: withoutDistinct(s.states), calls: s.calls}
}

func withoutDistinct(states []state) []state {
	states = slices.Clone(states)
	for i := range states {
		states[i].distinct = false
	}
	return states
}

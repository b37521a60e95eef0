// Package aggregate groups rows, and computes count, sum, avg, min and max over the groups.
//
// A [Spec] says what to compute, and an [Aggregator] computes it, with [Groups] to find each row's group. Each call of an aggregate reads
// an accumulator, which holds a state for every group. Calls that need the same state share it, as sum(x) and avg(x) do. States can be
// written out as ordinary columns and merged into another Aggregator: that is how workers and nodes combine their results. Start with
// [Aggregator.Consume].
package aggregate

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

var (
	intType       = value.Type{Kind: value.Int64}
	floatType     = value.Type{Kind: value.Float64}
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
	kind     stateKind
	arg      string
	distinct bool
}

type state struct {
	kind     stateKind
	arg      *expr.Expr
	distinct bool
}

type stateKind uint8

const (
	countState stateKind = iota
	sumState
	minState
	maxState
)

var stateKinds = map[string]stateKind{"count": countState, "sum": sumState, "avg": sumState, "min": minState, "max": maxState}

// call reads one state. sum and avg also read the count of their argument.
type call struct {
	name, text   string
	result       value.Type
	state, count int
}

// Has reports whether a function, named in lower case, is an aggregate.
func Has(name string) bool {
	_, ok := stateKinds[name]
	return ok
}

// Call adds a call of an aggregate, and returns its column among the results. arg is nil for count(*). No key may be added afterwards.
func (s *Spec) Call(name string, arg *expr.Expr, distinct bool) (*expr.Expr, error) {
	kind, text := stateKinds[name], "count(*)"
	if arg == nil {
		arg = expr.Const(value.OfBool(true))
	} else {
		arg = expr.Typed(arg)
		text = name + "(" + arg.String() + ")"
	}
	if distinct = distinct && kind != minState && kind != maxState; distinct {
		text = name + "(DISTINCT " + arg.String() + ")"
	}
	result := arg.Type
	switch {
	case kind == countState:
		result = intType
	case kind != sumState:
	case name == "avg" && (result.Kind == value.Date || result == timestampType):
		result = timestampType
	case !slices.Contains([]value.Kind{value.Bool, value.Int64, value.Decimal, value.Float64}, result.Kind):
		return nil, fmt.Errorf("%s takes numbers, but %.60s is of type %s", name, arg, arg.Type)
	case name == "avg":
		result = floatType
	case result.Kind == value.Bool:
		result = intType
	}
	c := call{name: name, text: text, result: result, state: s.share(state{kind, arg, distinct})}
	if kind == sumState {
		c.count = s.share(state{countState, arg, distinct})
	}
	position := intern(&s.calls, &s.callPositions, text, c)
	return expr.Column(len(s.Keys)+position, result, text), nil
}

func (s *Spec) share(st state) int {
	return intern(&s.states, &s.statePositions, stateKey{st.kind, st.arg.String(), st.distinct}, st)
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
	inputs := slices.Clone(s.Keys)
	for _, st := range s.states {
		inputs = append(inputs, st.arg)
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
	types := expr.Types(s.Keys)
	for _, st := range s.states {
		types = append(types, st.types()...)
	}
	return types
}

// Identity returns the columns in which rows of a partial result must agree to be merged into one: the keys, and the values of DISTINCT states.
func (s *Spec) Identity() (columns []int) {
	for i := range s.Keys {
		columns = append(columns, i)
	}
	column := len(s.Keys)
	for _, st := range s.states {
		if st.distinct {
			columns = append(columns, column)
		}
		column += len(st.types())
	}
	return columns
}

// WithoutDistinct returns the spec that merges results of [Aggregator.PartialWithoutDistinct], or nil if s has no DISTINCT state.
func (s *Spec) WithoutDistinct() *Spec {
	if len(s.Identity()) == len(s.Keys) {
		return nil
	}
	plain := &Spec{Keys: s.Keys, states: slices.Clone(s.states), calls: s.calls}
	for i := range plain.states {
		plain.states[i].distinct = false
	}
	return plain
}

func (st state) types() []value.Type {
	switch {
	case st.distinct:
		return []value.Type{st.arg.Type}
	case st.kind == countState:
		return []value.Type{intType}
	case st.kind == sumState && st.arg.Type != floatType:
		return []value.Type{intType, intType}
	default:
		return []value.Type{st.arg.Type}
	}
}

func (st state) start(scattered *[]int64) accumulator {
	t := st.arg.Type
	switch {
	case st.kind == countState:
		return &counts{scattered: scattered}
	case st.kind == sumState && t == floatType:
		return &floatSums{}
	case st.kind == sumState:
		return &intSums{}
	case t.Kind.Variable():
		return &stringExtremes{of: t, greatest: st.kind == maxState}
	default:
		return newNumberExtremes(t, st.kind == maxState)
	}
}

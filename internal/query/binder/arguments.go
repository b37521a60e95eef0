package binder

import (
	"slices"
	"time"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// Arguments returns the values that a caller's arguments stand for in a query: a string that is not UTF-8 is bytes.
func Arguments(args []value.Value) []value.Value {
	if !slices.ContainsFunc(args, isBinary) {
		return args
	}
	args = slices.Clone(args)
	for i := range args {
		if isBinary(args[i]) {
			args[i].Kind = value.Bytes
		}
	}
	return args
}

func isBinary(v value.Value) bool { return v.Kind == value.String && !utf8.Valid(v.Data) }

func (b *binder) argument(n *sqlparse.Node) value.Value { return b.plan.Parameters[n.Index].Value }

// clockArguments is the number of arguments that WithClock adds.
const clockArguments = 2

// clockFunctions has the position among those for each function that tells the time.
var clockFunctions = map[string]int{"now": 0, "current_timestamp": 0, "today": 1, "current_date": 1}

// WithClock returns the arguments for a plan that tells the time, which has two more parameters than its text.
func WithClock(args []value.Value, now time.Time) []value.Value {
	// Every time that a clock gives is in range.
	timestamp, _ := value.OfTime(value.Timestamp, now.UTC())
	date, _ := value.OfTime(value.Date, now.UTC())
	return append(slices.Clip(args), timestamp, date)
}

// clock returns a function that tells the time. It is a parameter, so it is the same in the whole statement and on every node.
func (b *binder) clock(name string) (*plan.Scalar, bool) {
	position, ok := clockFunctions[name]
	if !ok {
		return nil, false
	}
	if len(b.plan.Parameters) == len(b.Args) {
		for _, v := range WithClock(nil, b.Now()) {
			b.addParameter(v)
		}
	}
	return b.plan.Parameter(len(b.Args) + position), true
}

func (b *binder) addParameter(v value.Value) {
	b.plan.Parameters = append(b.plan.Parameters, plan.Parameter{Value: v, Fixed: !b.Open || v.Kind == value.List})
}

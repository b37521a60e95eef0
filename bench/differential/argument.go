package main

import (
	"slices"
	"strconv"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// arguments is the random source of the values of a reusable query's parameters. Such a query is drawn anew for each run, with only this
// source changed, so what is known of its terms always holds. Its text stays the same unless a value changes what may fail.
type arguments struct {
	random
	// unusual allows NULLs, extremes and other types. A run has them or not as a whole, so that many runs agree in all their types.
	unusual bool
}

func (a *arguments) rarely(chance int) bool { return a.unusual && a.percent(chance) }

// vary returns a constant of a kind that Go has a type for. In a reusable query it is a parameter.
func (g generator) vary(draw func(random) value.Value) term {
	if g.arguments == nil {
		return g.literal(draw(g.random))
	}
	v := draw(g.arguments.random)
	return constantTerm(v, g.parameter(v))
}

// oneOf is vary for integers, and also returns the one that it draws.
func (g generator) oneOf(choices ...int) (t term, n int) {
	t = g.vary(func(d random) value.Value {
		n = pick(d, choices...)
		return value.OfInt(int64(n))
	})
	return t, n
}

// typedArgument returns a parameter that has a type wherever it stands.
func (g generator) typedArgument(t value.Type) term {
	a := g.arguments
	v := ordinary(t, a.Int64N(12)-3)
	if a.rarely(20) {
		v = a.extreme(t)
	}
	if t.Kind != value.Decimal && t.Kind != value.Date && g.percent(70) {
		return constantTerm(v, g.parameter(v))
	}
	passed := v
	switch {
	case g.nulls && a.rarely(20):
		passed = value.Value{}
	case t.Kind == value.Decimal:
		passed = value.OfString(v.String())
	case t.Kind == value.Date:
		passed = midnight(v)
	}
	return constantTerm(v, "CAST("+g.parameter(passed)+" AS "+sqlName(t)+")")
}

// comparand returns a bare parameter to compare a subject with: most often a value that it has.
func (g generator) comparand(subject term) term {
	a, drawing := g.arguments, g
	drawing.random = a.random
	v := ordinary(subject.Type, a.Int64N(12)-3)
	if len(subject.samples) > 0 {
		v = pick(a.random, subject.samples...)
	}
	if a.rarely(20) {
		v = a.extreme(subject.Type)
	}
	if a.rarely(40) {
		v = drawing.beside(v, drawing.comparableKind(subject.Kind))
	}
	switch {
	case g.nulls && a.rarely(15):
		v = value.Value{}
	case subject.readsText(v) && (v.Kind == value.Decimal || a.rarely(25)):
		v = value.OfString(textOf(v))
	case v.Kind == value.Decimal:
		number, _ := strconv.ParseFloat(v.String(), 64)
		v = value.OfFloat(number)
	case v.Kind == value.Date:
		v = midnight(v)
	}
	return term{text: g.parameter(v), constant: true}
}

// comparableKind returns a kind that can be compared with another, which may be that one itself.
func (g generator) comparableKind(kind value.Kind) value.Kind {
	for _, widest := range []value.Kind{value.Float64, value.Timestamp} {
		if slices.Contains(within[widest], kind) {
			return pick(g.random, within[widest]...)
		}
	}
	return kind
}

// readsText reports whether v may be written as a string in a comparison with t. DuckDB reads a string as narrowly as t is typed.
func (t term) readsText(v value.Value) bool {
	return v.Kind != value.String && v.Kind == t.Kind && t.name != "" && !t.constant
}

func midnight(date value.Value) value.Value {
	return value.Value{Type: timestampType, Int: date.Int * value.MicrosPerDay}
}

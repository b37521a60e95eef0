package sqlgen

import (
	"math"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// argument is the value of a parameter, and the constant that means the same.
type argument struct {
	value   any
	literal string
}

var null = argument{nil, "NULL"}

func argumentOf(v value.Value) argument { return argument{v.Go(), Literal(v.Kind, v)} }

// arguments is the random source of one parameter's value. The text of the statement does not depend on it.
type arguments struct {
	*rand.Rand
	// unusual allows NULLs, extremes and other types. A run has them or not as a whole, so that many runs agree in all their types.
	unusual bool
}

func (a arguments) rarely(chance int) bool { return a.IntN(100) < chance && a.unusual }

func (a arguments) small(kind value.Kind) value.Value { return Value(kind, a.Int64N(8)-2) }

// parameter returns the mark of a new parameter.
func (g *generator) parameter(draw func(arguments) argument) string {
	a := draw(arguments{rand.New(rand.NewPCG(g.seed.Args, g.Uint64())), mix(g.seed.Args, 0)%3 == 0})
	return g.mark(fragment{arg: &a})
}

// wantsParameter decides whether a constant is written as a parameter.
func (g *generator) wantsParameter() bool {
	if g.seed.Reusable {
		return g.percent(65)
	}
	return g.percent(3)
}

// typedParameter draws a parameter that is of a kind wherever it stands.
func (g *generator) typedParameter(kind value.Kind) string {
	cast := "::" + typeNames[kind]
	if kind != value.Decimal && kind != value.Date && g.percent(60) {
		// Go has a type for it, so KiVi needs no cast. A NULL would have no type.
		return g.parameter(func(a arguments) argument {
			v := a.small(kind)
			return argument{v.Go(), Literal(kind, v) + cast}
		})
	}
	return g.parameter(func(a arguments) argument {
		if a.rarely(25) {
			return null
		}
		return argumentOf(a.small(kind))
	}) + cast
}

// oneOf draws one of some constants, which are integers, strings in quotes or NULL. It may write a parameter that takes them in turn.
func (g *generator) oneOf(literals ...string) string {
	text, _ := g.chooseOneOf(literals...)
	return text
}

// chooseOneOf is oneOf, and also returns the constant that the text stands for.
func (g *generator) chooseOneOf(literals ...string) (text, literal string) {
	if literal = pick(g, literals...); !g.wantsParameter() {
		return literal, literal
	}
	text = g.parameter(func(a arguments) argument {
		literal = literals[a.IntN(len(literals))]
		if n, err := strconv.ParseInt(literal, 10, 64); err == nil {
			return argument{n, literal}
		}
		if literal == null.literal {
			return null
		}
		return argument{strings.Trim(literal, "'"), literal}
	})
	return text, literal
}

// search draws a test of a column against parameters, as programs write them. Such a test may become a range of a key or an index.
func (g *generator) search(c column) string {
	one := func() string { return g.parameter(func(a arguments) argument { return a.comparand(c.kind) }) }
	not := pick(g, "", "", "", " NOT")
	switch n := g.IntN(10); {
	case n < 2:
		return c.text + not + " BETWEEN " + one() + " AND " + one()
	case n < 4:
		return c.text + not + " IN (" + one() + ", " + one() + ")"
	case n < 5:
		return c.text + not + " IN (" + g.parameter(func(a arguments) argument { return a.list(c.kind) }) + ")"
	case n < 8 && c.kind == value.String:
		return c.text + not + " LIKE " + g.oneOf("'a%'", "'ab%'", "'a'", "'%b'", "'_'", "'%'", "''", "NULL")
	default:
		return c.text + pick(g, " = ", " = ", " = ", " <> ", " < ", " <= ", " > ", " >= ", " IS NOT DISTINCT FROM ") + one()
	}
}

// comparand draws something that a column of a kind can be compared with.
func (a arguments) comparand(kind value.Kind) argument {
	v := a.small(kind)
	numeric := kind == value.Int64 || kind == value.Decimal || kind == value.Float64
	switch {
	case a.rarely(20):
		return null
	case numeric && a.rarely(20):
		return argumentOf(value.OfInt([]int64{math.MinInt64, math.MaxInt64}[a.IntN(2)]))
	case numeric && a.rarely(40):
		return argumentOf(a.small([]value.Kind{value.Int64, value.Float64}[a.IntN(2)]))
	case kind == value.Decimal || a.rarely(25):
		// A string is read as the type that it is compared with.
		return argumentOf(value.OfString(plainText(v)))
	default:
		return argumentOf(v)
	}
}

// list draws a slice of comparands.
func (a arguments) list(kind value.Kind) argument {
	var values []any
	var literals []string
	for range 1 + a.IntN(4) {
		item := a.comparand(kind)
		values, literals = append(values, item.value), append(literals, item.literal)
	}
	return argument{values, list(literals)}
}

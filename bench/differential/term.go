package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// level is how loosely an operator binds. Parentheses are written only where it asks for them.
type level int

const (
	atom level = iota
	signed
	product
	sum
	pattern
	comparison
	nullTest
	negation
	conjunction
	disjunction
)

// term is an expression, and what is known of its values. Its text is marked up as [query] says.
type term struct {
	text  string
	level level
	value.Type
	// name is set for a column or an alias.
	name string
	// samples has values that it is worth comparing with.
	samples []value.Value
	// size bounds the finite values, as sizeOf measures them. special says that there may be others.
	size    float64
	special bool
	// fails says that it may raise an error.
	fails    bool
	constant bool
	// branches says that it holds a CASE or a coalesce. If that gives a whole batch of NULLs, DuckDB skips the
	// operands after it. So it is unclear whether one of those fails, and such a term is not used.
	branches, unclear bool
	// anyZeroSign marks a float of a group, whose zero may have either sign.
	anyZeroSign bool
}

// derive returns a term that has the traits of its arguments.
func derive(t value.Type, l level, text string, args ...term) term {
	result := term{text: text, level: l, Type: t, constant: true}
	for _, arg := range args {
		result.unclear, result.branches = result.unclear || result.branches && arg.fails, result.branches || arg.branches
		result.size, result.constant = max(result.size, arg.size), result.constant && arg.constant
		result.special, result.fails, result.anyZeroSign = result.special || arg.special, result.fails || arg.fails, result.anyZeroSign || arg.anyZeroSign
		if arg.Type == t && result.samples == nil {
			result.samples = arg.samples
		}
	}
	result.special = result.special && t.Kind == value.Float64
	return result
}

func call(t value.Type, name string, args ...term) term {
	return derive(t, atom, name+"("+list(args)+")", args...)
}

func list(terms []term) string {
	texts := make([]string, len(terms))
	for i, t := range terms {
		texts[i] = t.text
	}
	return strings.Join(texts, ", ")
}

// within returns the text as an operand that may bind no looser than l.
func (t term) within(l level) string {
	if t.level > l {
		return "(" + t.text + ")"
	}
	return t.text
}

// castForDuck casts a value in DuckDB's copy of the query, to give it the width that it has in KiVi.
func (t term) castForDuck(name string) term {
	t.text, t.name = "«CAST(»"+t.text+"« AS "+name+")»", ""
	return t
}

// narrowed keeps DuckDB's decimals from growing to 38 digits, where it starts to give up their scale.
func (t term) narrowed() term {
	if t.Kind == value.Decimal {
		return t.castForDuck(sqlName(t.Type))
	}
	return t
}

// sized sets the size of a result. One that may not fit must fail in DuckDB too, whose types are wider.
func (t term) sized(size float64) term {
	if t.size = size; math.IsNaN(size) {
		t.size = math.Inf(1)
	}
	if t.size > limit(t.Type) {
		if t.Kind == value.Decimal {
			// KiVi's sums and products have 38 digits.
			t.text, t.name = "CAST("+t.text+" AS "+sqlName(t.Type)+")", ""
		} else {
			t = t.castForDuck(sqlName(t.Type))
		}
		t.size, t.fails = 1.1*limit(t.Type), true
	}
	return t
}

func quote(name string) string {
	if strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789") == "" {
		return name
	}
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}

// generator makes the terms of one query.
type generator struct {
	random
	// leaves is what a term can refer to.
	leaves []term
	// risky allows terms that may fail, and nulls allows constants that may be NULL. A query has one or the other.
	risky, nulls bool
	parameters   *[]value.Value
	// arguments is nil unless the query is reusable.
	arguments *arguments
}

func (g generator) safe() generator {
	g.risky = false
	return g
}

func (g generator) allows(t term) bool { return !t.unclear && (g.risky || !t.fails) }

// term returns an expression of a kind, nested no deeper than depth.
func (g generator) term(kind value.Kind, depth int) term {
	for ; depth > 0 && g.percent(80); depth -= g.IntN(2) {
		if t, ok := g.compound(kind, depth-1); ok && g.allows(t) {
			return t.narrowed()
		}
	}
	leaves := slices.DeleteFunc(slices.Clone(g.leaves), func(t term) bool { return t.Kind != kind || t.fails && !g.risky })
	if len(leaves) == 0 || g.percent(15) {
		return g.constant(g.typeOf(kind))
	}
	leaf := pick(g.random, leaves...)
	if leaf.text == leaf.name {
		leaf.text = pick(g.random, leaf.text, leaf.text, leaf.text, strings.ToUpper(leaf.text), `"`+leaf.text+`"`)
	}
	return leaf
}

// varying returns a term that is not a constant, which GROUP BY and ORDER BY might take for a position.
func (g generator) varying(depth int) term {
	for {
		if t := g.term(pick(g.random, g.leaves...).Kind, depth); !t.constant {
			return t
		}
	}
}

func (g generator) constant(t value.Type) term {
	switch {
	case g.arguments != nil && g.percent(65):
		return g.typedArgument(t)
	case g.nulls && g.percent(4):
		return derive(t, atom, "CAST(NULL AS "+sqlName(t)+")")
	case g.percent(20):
		return g.literal(g.extreme(t))
	default:
		return g.literal(ordinary(t, g.Int64N(12)-3))
	}
}

func (g generator) integer(n int) term { return g.literal(value.OfInt(int64(n))) }

func (g generator) text(s string) term { return g.literal(value.OfString(s)) }

func (g generator) parameter(v value.Value) string {
	*g.parameters = append(*g.parameters, v)
	return fmt.Sprintf("‹?›⟦%d⟧", len(*g.parameters)-1)
}

func constantTerm(v value.Value, text string) term {
	size, finite := sizeOf(v)
	return term{text: text, Type: v.Type, size: size, special: !finite, constant: true}
}

// literal writes a value in one of the ways that give it its own type.
func (g generator) literal(v value.Value) term {
	t := constantTerm(v, v.String())
	cast := func(text string) string { return "CAST(" + text + " AS " + sqlName(v.Type) + ")" }
	switch unwritable := v.Kind == value.String && slices.Contains(v.Data, 0); {
	case v.Kind == value.Decimal && g.percent(30):
		t.text = cast(g.text(t.text).text)
	case v.Kind == value.Decimal && v.Scale == 0:
		t.text += "."
	case v.Kind == value.Decimal:
	case v.Kind == value.Date && g.percent(20):
		t.text = cast(g.parameter(midnight(v)))
	case v.Kind != value.Date && g.percent(25), unwritable:
		t.text = g.parameter(v)
	case v.Kind == value.Float64 && t.special:
		t.text = cast("'" + t.text + "'")
	case v.Kind == value.Float64:
		t.text = strconv.FormatFloat(v.Float(), 'e', -1, 64)
	case v.Kind == value.String:
		t.text = "'" + strings.ReplaceAll(t.text, "'", "''") + "'"
	case v.Kind == value.Bytes:
		t.text = cast("'" + textOf(v) + "'")
	case v.Kind == value.Date || v.Kind == value.Timestamp:
		t.text = pick(g.random, cast("'"+textOf(v)+"'"), sqlName(v.Type)+" '"+textOf(v)+"'")
	}
	if t.text[0] == '-' {
		t.level = signed
	}
	return t
}

// textOf returns a string that is read as v.
func textOf(v value.Value) string {
	switch v.Kind {
	case value.Bytes:
		var text strings.Builder
		for _, b := range v.Data {
			fmt.Fprintf(&text, `\x%02x`, b)
		}
		return text.String()
	case value.Timestamp:
		return v.Time().Format("2006-01-02 15:04:05.999999")
	default:
		return v.String()
	}
}

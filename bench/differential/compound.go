package main

import (
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

var (
	boolType      = value.Type{Kind: value.Bool}
	intType       = value.Type{Kind: value.Int64}
	floatType     = value.Type{Kind: value.Float64}
	stringType    = value.Type{Kind: value.String}
	dateType      = value.Type{Kind: value.Date}
	timestampType = value.Type{Kind: value.Timestamp}
)

// within lists the kinds that mix with a kind to give that kind.
var within = map[value.Kind][]value.Kind{
	value.Decimal:   {value.Int64, value.Decimal},
	value.Float64:   {value.Int64, value.Decimal, value.Float64},
	value.Timestamp: {value.Date, value.Timestamp},
}

var zoned = regexp.MustCompile(`:\d\d[-+]\d\d`)

var units = strings.Fields("microsecond milliseconds second minute hour day DAY week month months quarter year decade century millennium")

// compound returns an operator or a function of a kind, unless the one that it draws is not defined.
func (g generator) compound(kind value.Kind, depth int) (_ term, ok bool) {
	moment := func() term { return g.term(pick(g.random, value.Date, value.Timestamp), depth) }
	switch n := g.IntN(10); {
	case n == 0:
		return g.choice(kind, depth), true
	case n == 1:
		results := g.alternatives(kind, depth)
		return unite(call(results[0].Type, "coalesce", results...), results), true
	case n <= 3:
		return g.cast(g.typeOf(kind), depth)
	case kind == value.Bool:
		return g.condition(depth), true
	case kind == value.Int64 && n == 4:
		return call(intType, "length", g.term(value.String, depth)).sized(10_000), true
	case kind == value.Int64 && n == 5:
		return call(intType, pick(g.random, "year", "month", "DAY"), moment()).sized(6e6), true
	case kind == value.Int64 && n == 6 && g.percent(40):
		a, b := g.term(value.Date, depth), g.term(value.Date, depth)
		return infix(intType, sum, a, "-", b).sized(a.size + b.size), true
	case kind == value.Int64 || kind == value.Decimal || kind == value.Float64:
		return g.arithmetic(kind, depth)
	case kind == value.String && n <= 6:
		return call(stringType, pick(g.random, "lower", "upper"), g.term(kind, depth)), true
	case kind == value.String:
		args := []term{g.term(kind, depth), g.few(depth), g.few(depth)}
		return call(stringType, "substr", args[:2+g.IntN(2)]...), true
	case kind == value.Date:
		day, days := g.term(kind, depth), g.term(value.Int64, depth)
		held := days.castForDuck("INTEGER")
		t := pick(g.random, infix(dateType, sum, day, "+", held), infix(dateType, sum, day, "-", held), infix(dateType, sum, held, "+", day))
		t.size = day.size + days.size
		return t, t.size < limit(dateType)
	case kind == value.Timestamp:
		arg := moment()
		t := call(timestampType, "date_trunc", g.vary(func(d random) value.Value { return value.OfString(pick(d, units...)) }), arg)
		t.size = arg.size + 366_000
		return t, t.size < limit(timestampType)
	}
	return term{}, false
}

func infix(t value.Type, l level, a term, op string, b term) term {
	return derive(t, l, a.within(l)+" "+op+" "+b.within(l-1), a, b)
}

// few returns a small integer.
func (g generator) few(depth int) term {
	// DuckDB computes a constant argument of substr even if no row gets there.
	if n := g.term(value.Int64, depth); g.percent(30) && (!n.constant || !n.fails) {
		return infix(intType, product, n, "%", g.integer(7)).sized(7)
	}
	return g.vary(func(d random) value.Value { return value.OfInt(d.Int64N(12) - 4) })
}

// narrower returns a term of a kind, or of one that widens to it.
func (g generator) narrower(kind value.Kind, depth int) term {
	if kinds := within[kind]; kinds != nil && g.percent(50) {
		kind = pick(g.random, kinds...)
	}
	return g.term(kind, depth)
}

func (g generator) arithmetic(kind value.Kind, depth int) (_ term, ok bool) {
	op := pick(g.random, "+", "+", "-", "-", "*", "*", "/", "/", "%", "%", "sign", "abs", "round", "round")
	a, b := g.term(kind, depth), g.narrower(kind, depth)
	if kind == value.Int64 && a.name == "" && (a.size+1)*(b.size+1) > math.MaxInt32 {
		a = a.castForDuck("BIGINT")
	}
	t := a.Type
	switch op {
	case "sign":
		// DuckDB computes a constant under a sign as it plans, so that fails even if no row reaches it.
		return derive(t, signed, pick(g.random, "- ", "- ", "+")+a.within(signed), a).sized(a.size), !a.constant || !a.fails
	case "abs":
		return call(t, op, a).sized(a.size), true
	case "round":
		return g.round(a, depth), true
	case "/":
		a = g.narrower(kind, depth)
	}
	if g.percent(50) {
		a, b = b, a
	}
	if kind == value.Decimal {
		t.Scale = max(a.Scale, b.Scale)
	}
	var result term
	switch op {
	case "+", "-":
		result = infix(t, sum, a, op, b).sized(a.size + b.size)
	case "*":
		if t.Scale = 0; kind == value.Decimal {
			t.Scale = a.Scale + b.Scale
		}
		result = infix(t, product, a, op, b).sized(a.size * b.size)
	case "/":
		result = infix(floatType, product, a, op, b)
		if result.size, result.special = a.size*math.Pow10(int(b.Scale)), true; b.Kind == value.Float64 {
			result.size = math.Inf(1)
		}
		return result, kind == value.Float64 && !b.anyZeroSign
	default:
		if kind != value.Float64 && g.percent(60) {
			b = g.vary(func(d random) value.Value { return value.OfInt(2 + d.Int64N(9)) })
			result = infix(a.Type, product, a, op, b)
			return result, a.Kind == kind
		}
		result = infix(t, product, a, op, b)
		if kind == value.Int64 && a.size >= limit(t) {
			// DuckDB takes the least int64 % -1 for an overflow, unless it computes in 128 bits.
			result = infix(t, product, a.castForDuck("HUGEINT"), op, b).castForDuck("BIGINT")
		}
		result.fails, result.special = result.fails || kind != value.Float64, kind == value.Float64
	}
	result.special = result.special || math.IsInf(result.size, 0)
	return result, t.Scale <= value.DecimalDigits
}

func (g generator) round(a term, depth int) term {
	t, args, places := a.Type, []term{a}, 0
	switch {
	case g.percent(25):
	case t.Kind != value.Decimal && g.percent(30):
		places, args = -7, append(args, g.few(depth).castForDuck("INTEGER"))
	default:
		choices := []int{0, 1, 1, 2, 3, -1, -1, -2, 10, 17, -17, -18, -19, 30, -30, 400, -400}
		for i := 0; i < len(choices) && t.Kind == value.Decimal; i++ {
			// Past the width of its type, DuckDB rounds even NULL to 0.
			choices[i] = max(choices[i], int(t.Scale)-19)
		}
		var count term
		count, places = g.oneOf(choices...)
		args = append(args, count.castForDuck("INTEGER"))
	}
	if t.Scale = uint8(min(max(places, 0), int(t.Scale))); t.Kind == value.Int64 && places < 0 {
		args[0] = a.castForDuck("BIGINT")
	}
	if t.Kind == value.Decimal && places < 0 {
		args[0] = a.castForDuck(fmt.Sprintf("DECIMAL(20,%d)", a.Scale))
	}
	return call(t, "round", args...).sized(2 * a.size)
}

// alternatives returns the results of a CASE or a coalesce. The first is of the kind itself.
func (g generator) alternatives(kind value.Kind, depth int) []term {
	results := []term{g.term(kind, depth)}
	for range 1 + g.IntN(2) {
		if g.nulls && g.percent(10) {
			results = append(results, term{text: "NULL", constant: true})
		} else {
			results = append(results, g.narrower(kind, depth))
		}
	}
	return results
}

// unite gives t the type that holds all its results.
func unite(t term, results []term) term {
	size := 0.0
	t.branches, t.unclear = true, false
	for _, r := range results {
		if size = max(size, r.size); t.Kind == value.Decimal {
			t.Scale = max(t.Scale, r.Scale)
		}
	}
	if t.Type != results[0].Type {
		t.samples = nil
	}
	if t.size = size; t.Kind == value.Decimal && size > limit(t.Type) {
		// DuckDB's coalesce is wider, and only the value that it gives has to fit.
		return t.sized(size)
	}
	return t
}

func (g generator) choice(kind value.Kind, depth int) term {
	results := g.alternatives(kind, depth)
	text, parts := "CASE", results
	subject, simple := g.safe().varying(depth), g.percent(30)
	if simple {
		text, parts = text+" "+subject.text, append(parts, subject)
	}
	for i, result := range results {
		if i > 0 && i == len(results)-1 && g.percent(70) {
			text += " ELSE " + result.text
			break
		}
		when := g.partner(subject, 0)
		for !simple {
			// Constant conditions alone would make a constant NULL.
			if when = g.condition(depth); g.nulls || !when.constant {
				break
			}
		}
		text, parts = text+" WHEN "+when.text+" THEN "+result.text, append(parts, when)
	}
	return unite(derive(results[0].Type, atom, text+" END", parts...), results)
}

func (g generator) cast(t value.Type, depth int) (_ term, ok bool) {
	name := sqlName(t)
	if names := sqlNames[t.Kind]; names != nil {
		name = pick(g.random, names...)
	}
	to := func(arg term) term { return derive(t, atom, "CAST("+arg.text+" AS "+name+")", arg) }
	switch {
	case t.Kind == value.String:
		arg := g.term(pick(g.random, kinds...), depth)
		return asText(arg), !arg.anyZeroSign
	case g.risky && g.percent(40):
		spelling := pick(g.random, spellings[t.Kind]...)
		arg := g.text(spelling)
		if t == timestampType && zoned.MatchString(spelling) {
			// KiVi's timestamps are instants, and DuckDB's plain ones would ignore the offset.
			arg = arg.castForDuck("TIMESTAMPTZ")
		}
		result := to(arg)
		result.size, result.special, result.fails = min(limit(t), math.MaxFloat64), t == floatType, true
		// DuckDB wants room for the 1 of 1e-1.
		return result, t.Scale < value.DecimalDigits || !strings.ContainsAny(spelling, "eE")
	}
	from := []value.Kind{value.Bool, value.Int64, value.Decimal, value.Float64}
	switch t.Kind {
	case value.Date, value.Timestamp:
		from = within[value.Timestamp]
	case value.Bytes:
		from = []value.Kind{value.Bytes}
	}
	arg := g.term(pick(g.random, from...), depth)
	size, most := arg.size+1, limit(t)
	switch {
	case t.Kind == value.Int64 && size < math.MaxInt32 && g.percent(30):
		name = pick(g.random, "INT", "integer")
	case t.Kind == value.Decimal && g.percent(30):
		digits := max(int(t.Scale), 1+g.IntN(value.DecimalDigits))
		name, most = fmt.Sprintf("NUMERIC(%d, %d)", digits, t.Scale), math.Pow10(digits-int(t.Scale))
	}
	result := to(arg)
	if arg.Kind == t.Kind && !arg.anyZeroSign && g.percent(50) {
		result = to(asText(arg))
	}
	if result.size, result.special = min(size, 1.1*most), arg.special && t == floatType; t.Kind == value.Int64 || t.Kind == value.Decimal {
		result.fails = result.fails || size >= most || arg.special
	}
	// DuckDB casts true to a decimal that has no room for 1.
	return result, arg.Kind != value.Bool || most > 1
}

func asText(arg term) term {
	if arg.Kind == value.Decimal {
		// DuckDB leaves out the 0 of 0.5 if its type has no room for it.
		arg = arg.castForDuck(fmt.Sprintf("DECIMAL(20,%d)", arg.Scale))
	}
	t := derive(stringType, atom, "CAST("+arg.text+" AS VARCHAR)", arg)
	if arg.Kind == value.Float64 {
		// DuckDB shows the sign of a NaN, which depends on the processor.
		t.text = "«replace(»" + t.text + "«, '-nan', 'nan')»"
	}
	return t
}

package main

import (
	"math"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

var relations = []string{"=", "=", "=", "<>", "!=", "<", "<=", ">", ">="}

func (g generator) condition(depth int) term {
	for {
		if t := g.anyCondition(depth); g.allows(t) {
			return t
		}
	}
}

func (g generator) anyCondition(depth int) term {
	switch n := g.IntN(12); {
	case n <= 2 && depth > 0:
		return junction(pick(g.random, "AND", "OR"), g.safe().condition(depth-1), g.safe().condition(depth-1))
	case n == 3 && depth > 0:
		arg := g.condition(depth - 1)
		return derive(boolType, negation, "NOT "+arg.within(negation), arg)
	case n == 4:
		return g.like(g.term(value.String, depth), depth)
	case n == 5 && g.percent(40):
		return g.term(value.Bool, depth)
	case n == 6 && g.risky:
		return g.againstText(depth)
	}
	return g.test(g.term(pick(g.random, g.leaves...).Kind, depth), depth)
}

func junction(op string, a, b term) term {
	if op == "AND" {
		return infix(boolType, conjunction, a, op, b)
	}
	return infix(boolType, disjunction, a, op, b)
}

// test returns a condition on a subject.
func (g generator) test(subject term, depth int) term {
	not := pick(g.random, "", "", "", " NOT")
	switch n := g.IntN(10); {
	case n == 0:
		return derive(boolType, nullTest, subject.within(sum)+" IS"+pick(g.random, "", " NOT")+" NULL", subject)
	case n == 1 && !subject.fails:
		low, high := g.safe().partner(subject, depth), g.safe().partner(subject, depth)
		return derive(boolType, pattern, subject.within(sum)+not+" BETWEEN "+low.within(sum)+" AND "+high.within(sum), subject, low, high)
	case n <= 3 && !subject.fails:
		return g.in(subject, not, depth)
	case n == 4 && subject.Kind == value.String:
		return g.like(subject, depth)
	}
	a, b := subject, g.partner(subject, depth)
	if g.percent(20) {
		a, b = b, a
	}
	return relate(a, pick(g.random, relations...), b)
}

func relate(a term, op string, b term) term {
	return derive(boolType, comparison, a.within(sum)+" "+op+" "+b.within(sum), a, b)
}

func (g generator) in(subject term, not string, depth int) term {
	var candidates []term
	for range pick(g.random, 1, 2, 2, 3, 3, 5, 20) {
		candidates = append(candidates, g.safe().partner(subject, depth))
	}
	return derive(boolType, pattern, subject.within(sum)+not+" IN ("+list(candidates)+")", append(candidates, subject)...)
}

// againstText returns an equality of a string that is no constant with another type, which the string is cast to.
func (g generator) againstText(depth int) term {
	other := g.term(pick(g.random, value.Bool, value.Int64, value.Float64, value.Date, value.Timestamp), depth)
	text := pick(g.random, g.safe().term(value.String, 0), asText(g.safe().term(other.Kind, 0)))
	if text.constant || text.anyZeroSign {
		return g.condition(depth)
	}
	t := relate(text, pick(g.random, "=", "<>"), other.castForDuck(sqlName(other.Type)))
	t.fails = true
	return t
}

// partner returns something to compare a subject with: most often a value that it has, or one next to that.
func (g generator) partner(subject term, depth int) term {
	kind := g.comparableKind(subject.Kind)
	switch {
	case g.arguments != nil && g.percent(85):
		return g.comparand(subject)
	case g.nulls && g.percent(3):
		return term{text: pick(g.random, "NULL", g.parameter(value.Value{})), constant: true}
	case g.arguments != nil || len(subject.samples) == 0 || g.percent(15):
		return g.term(kind, depth)
	}
	v := pick(g.random, subject.samples...)
	if g.percent(20) {
		v = g.beside(v, kind)
	}
	if subject.readsText(v) && g.percent(15) {
		t := g.text(textOf(v))
		t.Type = v.Type
		return t
	}
	return g.literal(v)
}

// beside returns a value at or near v, of another kind if it can.
func (g generator) beside(v value.Value, kind value.Kind) value.Value {
	size, _ := sizeOf(v)
	step := g.Int64N(3) - 1
	switch {
	case v.Kind == value.Float64:
		return value.OfFloat(math.Nextafter(v.Float(), math.Inf(int(step))))
	case v.Kind == value.String || v.Kind == value.Bytes:
		v.Data = append(slices.Clip(v.Data), pick(g.random, "\x00", "a", "é")...)
	case kind == value.Float64:
		return value.OfFloat(math.Copysign(size, float64(v.Int)))
	case kind == value.Decimal && v.Scale < value.DecimalDigits && math.Abs(float64(v.Int)) < 1e16:
		return value.Value{Type: value.Type{Kind: kind, Scale: v.Scale + 1}, Int: 10*v.Int + 5*step}
	case v.Kind == value.Date:
		return value.Value{Type: timestampType, Int: v.Int*value.MicrosPerDay + step}
	case v.Kind == value.Timestamp && kind == value.Date:
		return value.Value{Type: dateType, Int: v.Int / value.MicrosPerDay}
	case v.Kind == value.Int64 || v.Kind == value.Timestamp:
		v.Int += step
	}
	return v
}

// likePattern returns a pattern that one of the samples is likely to match.
func (d random) likePattern(samples []value.Value, escape string) value.Value {
	source := pick(d, extremeStrings...)
	if len(samples) > 0 {
		source = pick(d, samples...).String()
	}
	characters := strings.Split(source, "")
	var wanted strings.Builder
	for _, c := range characters[:min(len(characters), 1+d.IntN(6))] {
		if escape != "" && (c == escape || d.percent(40)) {
			wanted.WriteString(escape + c)
		} else {
			wanted.WriteString(pick(d, c, c, c, c, c, c, "_", "%", "%"+c))
		}
	}
	return value.OfString(wanted.String() + pick(d, "", "%", "%"))
}

func (g generator) like(subject term, depth int) term {
	escape := pick(g.random, "", "", "", "!", `\`)
	p := g.vary(func(d random) value.Value { return d.likePattern(subject.samples, escape) })
	if escape == "" && g.percent(10) {
		p = g.term(value.String, depth)
	}
	text := subject.within(sum) + pick(g.random, " LIKE ", " LIKE ", " NOT LIKE ") + p.within(sum)
	if escape != "" {
		text += " ESCAPE '" + escape + "'"
	}
	return derive(boolType, pattern, text, subject, p)
}

// onPrefix returns conditions on the leading columns of a key or an index, which a plan can turn into ranges.
func (g generator) onPrefix(columns []int) term {
	g = g.safe()
	count := 1 + g.IntN(len(columns))
	t := g.test(g.leaves[columns[count-1]], 0)
	for _, c := range columns[:count-1] {
		column := g.leaves[c]
		equal := relate(column, "=", g.partner(column, 0))
		t = junction("AND", t, pick(g.random, equal, equal, g.in(column, "", 0), g.test(column, 0)))
	}
	if g.percent(35) {
		t = junction(pick(g.random, "AND", "AND", "OR"), t, pick(g.random, g.condition(1), g.onPrefix(columns)))
	}
	return t
}

package sqlgen

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// In a form, a letter in braces is an operand: see operandKinds. x is of the form's own kind, and y of any one kind. Words between bars in
// braces are alternatives. If those are integers or stand in quotes, they may become a parameter.
var (
	operandKinds = map[string]value.Kind{
		"b": value.Bool, "i": value.Int64, "n": value.Decimal, "f": value.Float64, "s": value.String, "d": value.Date, "t": value.Timestamp,
	}
	slot = regexp.MustCompile(`'\{[^{}]+\}'|\{[^{}]+\}`)
)

const (
	relations = "{=|=|=|<>|<|<=|>|>=}"
	someUnit  = "'{year|quarter|month|week|day|hour|minute}'"
	someSpan  = "INTERVAL ({1|2|5|13}) {YEAR|MONTH|DAY|DAY|HOUR}"
)

var anyKindForms = []string{
	"coalesce({x}, {x})", "CASE WHEN {b} THEN {x} ELSE {x} END", "CASE WHEN {b} THEN {x} END", "nullif({x}, {x})", "{greatest|least}({x}, {x})",
	"if({b}, {x}, {x})", "CASE {i} WHEN 1 THEN {x} WHEN {i} THEN {x} END",
}

var forms = map[value.Kind][]string{
	value.Bool: {
		"({y} " + relations + " {y})", "({y} " + relations + " {y})", "({i} " + relations + " {i})", "({i} " + relations + " {i})",
		"({i} " + relations + " {n})", "({f} " + relations + " {i})", "({d} " + relations + " {t})",
		"({b} AND {b})", "({b} OR {b})", "({b} OR {b})", "(({b} AND {b}) OR ({b} AND {b}))", "(NOT {b})",
		"({y} IS {NULL|NOT NULL})", "({y} IS {NULL|NOT NULL})", "({y} IS {DISTINCT|NOT DISTINCT} FROM {y})", "({b} IS {TRUE|NOT TRUE|FALSE|NOT FALSE})",
		"({y} {BETWEEN|NOT BETWEEN} {y} AND {y})", "({y} {IN|NOT IN} ({y}, {y}))", "({i} {IN|NOT IN} (0, 2, {3|NULL}))",
		"({s} {LIKE|NOT LIKE|ILIKE} '{a%|%b|%ab%|_}')", "{contains|starts_with|ends_with}({s}, {s})", "regexp_matches({s}, '{^a|b$|[0-9]}')",
		"(({i}, {y}) {=|<>|<|>=} ({i}, {y}))", "(({i}, {y}) {IN|NOT IN} (({i}, {y}), ({i}, {y})))",
		"({t} - {t} {<|>=} " + someSpan + ")",
	},
	value.Int64: {
		"({i} + {i})", "({i} - {i})", "({i} + 1)", "({i} * {i} % 7)", "({i} % {2|3})", "({i} // 2)", "(- {i})", "abs({i})",
		"({i} & 3)", "gcd({i}, {i})",
		"length({s})", "strpos({s}, {s})", "({n}::BIGINT)", "({b}::BIGINT)", "sign({f})::BIGINT", "TRY_CAST({s} AS BIGINT)",
		"extract({month|day|dow|week|quarter|hour} FROM {t})::BIGINT", "{month|day}({d})", "({d} - {d})", "{date_diff|date_sub}('{month|week|day}', {d}, {t})",
		"TRY_CAST('[' || {i} || ', 3]' ->> {0|1|2} AS BIGINT)",
	},
	value.Decimal: {
		"({n} + {n})", "({n} - {i})", "({n} * {2|3})", "({n} * {n} % 9)::DECIMAL(18,2)", "{i}::DECIMAL(18,2)", "abs({n})",
		"{floor|ceil|round|trunc}({n})::DECIMAL(18,2)", "({n}::DECIMAL(30,2) + {n})",
	},
	value.Float64: {"({f} + {f})", "({f} - {i})", "({f} * 2)", "({i} / 4)", "{i}::DOUBLE", "{floor|ceil|abs}({f})", "floor(sqrt(abs({f})) * 8)"},
	value.String: {
		"({s} || {s})", "concat({s}, {i})", "concat_ws('-', {s}, {s})", "{upper|lower|reverse|trim}({s})", "{left|right}({s}, {1|2|-1})",
		"substring({s}, {i} % 4, 2)", "replace({s}, 'a', {s})", "{i}::VARCHAR", "lpad({s}, 3, '0')", "split_part({s}, 'b', {1|2})",
		"strftime({t}, '{%m|%a|%H}')", "regexp_replace({s}, '[ab]', 'z')", "({t} - {t})::VARCHAR",
	},
	value.Date: {"({d} + ({i} % 50)::INTEGER)", "{t}::DATE", "last_day({d})", "time_bucket(" + someSpan + ", {d})"},
	value.Timestamp: {
		"({t} {+|-} " + someSpan + ")", "({d} + " + someSpan + ")", "({t} + to_days({i} % 50))", "date_trunc(" + someUnit + ", {t})", "{d}::TIMESTAMP",
		"time_bucket(" + someSpan + ", {t})",
	},
}

// fill writes out a form of a kind. operand draws each of its operands.
func (g *generator) fill(form string, kind value.Kind, operand func(value.Kind) string) string {
	other := g.kind()
	return slot.ReplaceAllStringFunc(form, func(name string) string {
		quoted := name[0] == '\''
		switch name = strings.Trim(name, "'{}"); {
		case quoted:
			return g.oneOf(strings.Split("'"+strings.ReplaceAll(name, "|", "'|'")+"'", "|")...)
		case unicode.IsDigit(rune(name[0])):
			return g.oneOf(strings.Split(name, "|")...)
		case name == "x":
			return operand(kind)
		case name == "y":
			return operand(other)
		case strings.Contains(name, "|"):
			return pick(g, strings.Split(name, "|")...)
		default:
			return operand(operandKinds[name])
		}
	})
}

// scalar draws an expression of a kind, with operators nested no deeper than depth.
func (g *generator) scalar(s *scope, kind value.Kind, depth int) string {
	text := g.leaf(s, kind)
	special := func(allowed bool, chance int, draw func(*scope, value.Kind) string) bool {
		if !allowed {
			chance = 0
		}
		return g.maybe(chance, func() { text = draw(s, kind) })
	}
	_ = special(s.windows != nil, 45, g.window) || special(s.input != nil, 55, g.aggregate) || special(s.depth > 0, 5, g.subquery) ||
		special(depth > 0, 45, func(s *scope, kind value.Kind) string { return g.compound(s, kind, depth) })
	return text
}

func (g *generator) compound(s *scope, kind value.Kind, depth int) string {
	form := pick(g, forms[kind]...)
	if g.percent(25) && (kind != value.Bool || g.percent(30)) {
		form = pick(g, anyKindForms...)
	}
	return g.fill(form, kind, func(kind value.Kind) string { return g.scalar(s, kind, depth-1) })
}

// condition draws a test of rows, which often compares the rows with those of an enclosing query.
func (g *generator) condition(s *scope) string {
	var terms []string
	if len(s.outer) > 0 {
		g.maybe(75, func() { terms = append(terms, g.link(s.columns, s.outer)) })
	}
	if s.depth > 0 {
		g.maybe(35, func() { terms = append(terms, g.subquery(s, value.Bool)) })
	}
	if c, ok := g.choose(s.columns, pick(g, value.Int64, value.Null)); ok && g.seed.Reusable {
		g.maybe(60, func() { terms = append(terms, g.search(c)) })
	}
	g.maybe(max(85-50*len(terms), 0), func() { terms = append(terms, g.compound(s, value.Bool, 2)) })
	return cmp.Or(strings.Join(terms, pick(g, " AND ", " AND ", " OR ")), "TRUE")
}

// link compares a column of one side with one of the other.
func (g *generator) link(left, right []column) string {
	a, ok := g.choose(left, pick(g, value.Int64, value.Null))
	b, okToo := g.choose(right, a.kind)
	if a.kind == value.Int64 && g.percent(8) {
		b, okToo = g.choose(right, pick(g, value.Decimal, value.Float64))
	}
	if !ok || !okToo {
		return "TRUE"
	}
	if a.kind == value.Int64 && g.percent(15) {
		a.text += pick(g, " + 1", " % 3")
	}
	return a.text + pick(g, " = ", " = ", " = ", " = ", " = ", " = ", " < ", " >= ", " <> ", " IS NOT DISTINCT FROM ") + "(" + b.text + ")"
}

func (g *generator) leaf(s *scope, kind value.Kind) string {
	own, hasOwn := g.choose(s.columns, kind)
	outer, hasOuter := g.choose(s.outer, kind)
	switch n, constant := g.IntN(100), g.constant(kind); {
	case hasOuter && (n < 15 || !hasOwn && n < 80):
		return outer.text
	case hasOwn && n < 85:
		return own.text
	default:
		return constant
	}
}

var typeNames = map[value.Kind]string{
	value.Bool: "BOOLEAN", value.Int64: "BIGINT", value.Decimal: "DECIMAL(18,2)", value.Float64: "DOUBLE", value.String: "VARCHAR",
	value.Date: "DATE", value.Timestamp: "TIMESTAMP",
}

// Value returns the nth value of a kind. The values near 0 are those that constants have.
func Value(kind value.Kind, n int64) value.Value {
	const someDay = 11_000
	v := value.Value{Type: value.Type{Kind: kind}}
	switch kind {
	case value.Bool:
		v.Int = n & 1
	case value.Int64:
		v.Int = n
	case value.Decimal:
		v.Scale, v.Int = Scale, n*50
	case value.Float64:
		v = value.OfFloat(float64(n) / 2)
	case value.String:
		for rest := uint64(n<<1 ^ n>>63); rest > 0; rest /= 7 {
			v.Data = append(v.Data, [...]string{" ", "a", "b", "ab", "1", "B", "é"}[rest%7]...)
		}
	case value.Date:
		v.Int = someDay + 13*n
	default:
		v.Int = (someDay+13*n)*value.MicrosPerDay + n&1*5_400_000_000
	}
	return v
}

// Literal writes a value of a kind, or NULL.
func Literal(kind value.Kind, v value.Value) string {
	switch {
	case v.IsNull():
		return "NULL::" + typeNames[kind]
	case kind == value.String:
		return "'" + v.String() + "'"
	case kind == value.Date || kind == value.Timestamp:
		return typeNames[kind] + " '" + plainText(v) + "'"
	case kind == value.Float64:
		return "(" + strconv.FormatFloat(v.Float(), 'f', -1, 64) + "e0)"
	case v.Int < 0:
		return "(" + v.String() + ")"
	default:
		return v.String()
	}
}

// plainText returns a string that both engines read as v.
func plainText(v value.Value) string {
	if v.Kind == value.Timestamp {
		return v.Time().Format(time.DateTime)
	}
	return v.String()
}

func (g *generator) constant(kind value.Kind) string {
	switch v, n := Value(kind, g.Int64N(6)-1), g.IntN(100); {
	case n < 6:
		return Literal(kind, value.Value{})
	case g.wantsParameter():
		return g.typedParameter(kind)
	case kind == value.String:
		// A bare string would take the type of its neighbours.
		return Literal(kind, v) + "::VARCHAR"
	default:
		return Literal(kind, v)
	}
}

// subquery draws an expression that holds a query.
func (g *generator) subquery(s *scope, kind value.Kind) string {
	inner, operands := s.nested(g.percent(75)), s.plain()
	if kind != value.Bool || g.percent(5) {
		return "(" + g.oneValue(inner, kind) + ")"
	}
	switch other := g.kind(); g.IntN(10) {
	case 0, 1, 2:
		return pick(g, "(EXISTS (", "(NOT EXISTS (") + g.query(inner, []value.Kind{other}, false).text + "))"
	case 3:
		// DuckDB takes a row only for a query that is not correlated.
		row := g.scalar(operands, value.Int64, 1) + ", " + g.scalar(operands, other, 1)
		return "((" + row + pick(g, ") IN (", ") NOT IN (") + g.query(s.nested(false), []value.Kind{value.Int64, other}, false).text + "))"
	case 4, 5:
		test := pick(g, " IN ", " NOT IN ")
		return g.quantified(g.scalar(operands, other, 1)+test, test == " NOT IN ", g.query(inner, []value.Kind{other}, false))
	case 6, 7:
		quantifier := pick(g, " ANY ", " ALL ")
		test := g.fill("{x} "+relations+quantifier, other, func(kind value.Kind) string { return g.scalar(operands, kind, 1) })
		return g.quantified(test, quantifier == " ALL ", g.query(inner, []value.Kind{other}, false))
	default:
		form := "({x} " + relations + " ("
		return g.fill(form, other, func(kind value.Kind) string { return g.scalar(operands, kind, 1) }) + g.oneValue(inner, other) + "))"
	}
}

// quantified completes a test against any or all of the rows of a query.
//
// If a correlated query has no row, DuckDB can give NULL for a test of NULL. The restated form adds what the standard says of that case.
func (g *generator) quantified(test string, all bool, query relation) string {
	ifEmpty := " AND EXISTS ("
	if all {
		ifEmpty = " OR NOT EXISTS ("
	}
	return "(" + test + "(" + query.text + ")" + g.mark(fragment{restated: ifEmpty + query.text + ")"}) + ")"
}

// oneValue draws a query that has one column, and at most one row.
func (g *generator) oneValue(s *scope, kind value.Kind) string {
	if g.percent(35) {
		r := g.compoundQuery(s, []value.Kind{kind})
		return r.text + " ORDER BY 1" + g.direction() + " LIMIT 1" + g.offset()
	}
	from := g.from(s)
	rows := s.over(from)
	total := *s
	total.input = rows
	item := g.aggregate(&total, kind)
	g.maybe(30, func() { item = "coalesce(" + item + ", " + g.scalar(&total, kind, 1) + ")" })
	query := "SELECT " + item + " FROM " + from.text + g.where(rows) + g.clause(10, func() string { return " HAVING count(*) > 1" })
	// A planner can't tell that this has no second row.
	return query + g.clause(20, func() string { return " UNION ALL SELECT NULL WHERE false" })
}

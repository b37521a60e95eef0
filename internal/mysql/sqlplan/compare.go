//go:build gms_pure_go

package sqlplan

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// comparable converts two terms so that the engine compares them as MySQL does.
func (b *binder) comparable(x, y term) (_, _ *plan.Scalar) {
	xKind, yKind := x.t.Kind, y.t.Kind
	switch {
	case xKind == sqlvalue.Null:
		return plan.Null(y.s.Type), y.s
	case yKind == sqlvalue.Null:
		return x.s, plan.Null(x.s.Type)
	case xKind == sqlvalue.JSON || yKind == sqlvalue.JSON:
		unsupported("comparing JSON")
	case xKind.Textual() && yKind.Textual():
		texts, t := b.texts(x, y)
		return b.weights(texts[0], x.weightsIn(t), t.Collation), b.weights(texts[1], y.weightsIn(t), t.Collation)
	case xKind.Temporal() && !yKind.Numeric(), xKind.Temporal() && y.isConstant():
		return b.comparableTimes(x, y)
	case yKind.Temporal() && !xKind.Numeric(), yKind.Temporal() && x.isConstant():
		second, first := b.comparableTimes(y, x)
		return first, second
	}
	x, y = b.numberBeside(x, y), b.numberBeside(y, x)
	if x.t.Kind.Exact() && y.t.Kind.Exact() {
		return x.s, y.s
	}
	return b.toDouble(x), b.toDouble(y)
}

// weightsIn returns the column with the weights of x under the collation of a type, or nil.
func (x term) weightsIn(t sqlvalue.Type) *plan.Scalar {
	return either(x.t.Collation == t.Collation, x.weights, nil)
}

// numberBeside returns x as the number that is compared with another term. A constant beside an exact column loses no digit.
func (b *binder) numberBeside(x, other term) term {
	if !other.t.Kind.Exact() || other.origin == nil || !x.isConstant() || x.hex {
		return b.toNumber(x)
	}
	if x.t.Kind == sqlvalue.Text {
		v, _ := x.constant()
		if exact, t, ok := sqlvalue.ParseExact(v.Data); ok {
			x = term{s: plan.Const(exact), t: t}
		}
	}
	if x = b.toNumber(x); other.t.Kind == sqlvalue.Year {
		// A year of two digits is one from 1970 to 2069.
		if v, _ := double(b.toDouble(x)).constant(); !v.IsNull() && v.Float() >= 1 && v.Float() < 100 {
			return b.arithmetic(ast.PlusStr, x, integer(number(either(v.Float() < 70, 2000, 1900)), 4))
		}
	}
	return x
}

// comparableTimes is comparable for a date or a time, and any other term.
func (b *binder) comparableTimes(x, y term) (_, _ *plan.Scalar) {
	if y.t.Kind.Temporal() && (x.t.Kind == sqlvalue.Time) != (y.t.Kind == sqlvalue.Time) {
		unsupported("comparing a TIME with a date")
	}
	converted := either(x.t.Kind == sqlvalue.Time, b.toTime, b.toDatetime)(y)
	if !y.t.Kind.Temporal() {
		given, constant := y.constant()
		if v, _ := converted.constant(); !constant || v.IsNull() && !given.IsNull() {
			unsupported("comparing a date or a time with what may be neither")
		}
	}
	if x.s.Type == converted.s.Type {
		return x.s, converted.s
	}
	// A column of dates stays one, so that its index can be used.
	if v, constant := converted.constant(); constant && x.t.Kind == sqlvalue.Date && v.Int%value.MicrosPerDay == 0 {
		return x.s, b.cast(plan.Const(v), dateType)
	}
	return b.cast(x.s, timestampType), b.cast(converted.s, timestampType)
}

// engineOperators has the comparisons that the engine names otherwise.
var engineOperators = map[string]string{ast.NotEqualStr: "<>", ast.NullSafeEqualStr: plan.NotDistinctOp}

func (b *binder) compare(op string, x, y term) *plan.Scalar {
	first, second := b.comparable(x, y)
	test := b.apply(cmp.Or(engineOperators[op], op), first, second)
	if op != ast.EqualStr {
		return test
	}
	if bounds := cmp.Or(b.paddedRange(x, y), b.paddedRange(y, x)); bounds != nil {
		return b.apply("AND", bounds, test)
	}
	return test
}

// paddedRange returns a range that an index can read, and that has every value of a column which equals a constant under a collation that
// pads. The index keeps the spaces at the end. For other terms it returns nil.
func (b *binder) paddedRange(column, constant term) *plan.Scalar {
	if column.origin == nil || column.t.Kind != sqlvalue.Text || constant.t.Kind != sqlvalue.Text || !constant.isConstant() {
		return nil
	}
	texts, t := b.texts(column, constant)
	if t.Collation != column.t.Collation || !sqlvalue.Pads(t.Collation) {
		return nil
	}
	least := b.apply("rtrim", texts[1], textLike(texts[1], " "))
	switch {
	case sqlvalue.Bytewise(t.Collation):
		return b.apply("BETWEEN", column.s, least, b.apply("||", least, textLike(least, "!")))
	case column.weights == nil:
		return nil
	}
	greatest := b.call("padded_weights", bytesType, least, collationID(t.Collation))
	return b.apply("BETWEEN", column.weights, b.call("weights", bytesType, least, collationID(t.Collation)), b.apply("||", greatest, textLike(greatest, "\xff")))
}

// compareRows compares lists of terms of the same length.
func (b *binder) compareRows(op string, x, y []term) *plan.Scalar {
	if len(x) != len(y) {
		refuseWidth(len(x))
	}
	switch {
	case len(x) == 1:
		return b.compare(op, x[0], y[0])
	case op == ast.NotEqualStr:
		return b.apply("NOT", b.compareRows(ast.EqualStr, x, y))
	case op == ast.EqualStr || op == ast.NullSafeEqualStr:
		return b.apply("AND", b.compare(op, x[0], y[0]), b.compareRows(op, x[1:], y[1:]))
	default:
		return b.apply("OR", b.compare(op[:1], x[0], y[0]), b.apply("AND", b.compare(ast.EqualStr, x[0], y[0]), b.compareRows(op, x[1:], y[1:])))
	}
}

func refuseWidth(columns int) {
	refuse(mysql.EROperandColumns, "21000", "Operand should contain %d column(s)", columns)
}

// in tests a row against a list. The entries that need the same conversion of a single term become one set.
func (b *binder) in(x []term, list [][]term) *plan.Scalar {
	const mostRanges = 64
	// Texts are all compared under one collation.
	if all := slices.Concat(append(slices.Clip(list), x)...); len(all) == len(list)+1 && x[0].t.Kind.Textual() && !slices.ContainsFunc(all, isNoText) {
		_, t := b.texts(all...)
		if t.Collation != x[0].t.Collation {
			x = []term{b.recode(b.toText(x[0]), t)}
		}
	}
	var tests []*plan.Scalar
	var sets [][]*plan.Scalar
	for _, entry := range list {
		if len(x) > 1 || len(entry) > 1 || !entry[0].isConstant() || len(list) <= mostRanges && b.paddedRange(x[0], entry[0]) != nil {
			tests = append(tests, b.compareRows(ast.EqualStr, x, entry))
			continue
		}
		subject, member := b.comparable(x[0], entry[0])
		i := slices.IndexFunc(sets, func(set []*plan.Scalar) bool {
			return set[0].String() == subject.String() && set[0].Type == subject.Type
		})
		if i < 0 {
			i, sets = len(sets), append(sets, []*plan.Scalar{subject})
		}
		sets[i] = append(sets[i], member)
	}
	for _, set := range sets {
		tests = append(tests, b.apply("IN", set...))
	}
	return b.junction("OR", tests)
}

func isNoText(x term) bool { return !x.t.Kind.Textual() && x.t.Kind != sqlvalue.Null }

func (b *binder) junction(op string, tests []*plan.Scalar) *plan.Scalar {
	if len(tests) == 1 {
		return tests[0]
	}
	return b.apply(op, tests...)
}

// between compares all three terms in one way.
func (b *binder) between(x, from, to term) *plan.Scalar {
	terms := []term{x, from, to}
	has := func(test func(sqlvalue.Kind) bool) bool {
		return slices.ContainsFunc(terms, func(x term) bool { return test(x.t.Kind) })
	}
	switch inexact := func(k sqlvalue.Kind) bool { return k != sqlvalue.Null && !k.Exact() }; {
	case has(func(k sqlvalue.Kind) bool { return k == sqlvalue.JSON }):
		unsupported("comparing JSON")
	case has(sqlvalue.Kind.Temporal):
		if !x.t.Kind.Temporal() || has(sqlvalue.Kind.Numeric) {
			unsupported("BETWEEN of these types")
		}
	case !has(sqlvalue.Kind.Numeric):
		texts, t := b.texts(terms...)
		for i := range terms {
			terms[i] = term{s: texts[i], t: t, weights: terms[i].weightsIn(t)}
		}
	case has(inexact) && (x.origin == nil || !x.t.Kind.Exact() || !from.isConstant() || !to.isConstant()):
		terms = mapped(terms, func(x term) term { return double(b.toDouble(x)) })
	}
	return b.apply("AND", b.compare(">=", terms[0], terms[1]), b.compare("<=", terms[0], terms[2]))
}

// matches is REGEXP, for the patterns that Go's package takes. Of a collation, only whether it ignores case counts.
func (b *binder) matches(x, pattern term) *plan.Scalar {
	const mostPatternBytes = 1 << 12
	texts, t := b.texts(x, pattern)
	v, constant := pattern.with(texts[1]).constant()
	if t.Binary() || !constant || v.IsNull() || len(v.Data) == 0 || len(v.Data) > mostPatternBytes {
		unsupported("this REGEXP")
	}
	if strings.HasSuffix(t.Collation.Name(), "_ci") {
		v = value.OfString("(?i)" + string(v.Data))
	}
	if _, err := regexp.Compile(string(v.Data)); err != nil {
		unsupported("this pattern: %v", err)
	}
	return b.apply("regexp_matches", texts[0], plan.Const(v))
}

// like takes a negative escape for none.
func (b *binder) like(x, pattern term, escape rune) *plan.Scalar {
	texts, t := b.texts(x, pattern)
	if v, constant := pattern.with(texts[1]).constant(); constant && !v.IsNull() && sqlvalue.Bytewise(t.Collation) && !t.Binary() {
		// The engine has fast ways to match a pattern, and uses an index for its start.
		if !bytes.ContainsRune(v.Data, escape) {
			return b.apply("LIKE", texts[0], plan.Const(v))
		}
		if escape == '\\' && !bytes.HasSuffix(v.Data, []byte{'\\'}) {
			return b.apply("LIKE", texts[0], plan.Const(v), textLike(texts[0], `\`))
		}
	}
	return b.call("like", boolType, texts[0], texts[1], number(escape), collationID(t.Collation))
}

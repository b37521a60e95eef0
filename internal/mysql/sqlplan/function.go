//go:build gms_pure_go

package sqlplan

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// function binds one of MySQL's scalar functions, which takes from least to most arguments.
type function struct {
	least, most int
	bind        func(b *binder, args []term) term
}

const unbounded = math.MaxInt

func unary(bind func(*binder, term) term) function {
	return function{1, 1, func(b *binder, args []term) term { return bind(b, args[0]) }}
}

func binary(bind func(b *binder, x, y term) term) function {
	return function{2, 2, func(b *binder, args []term) term { return bind(b, args[0], args[1]) }}
}

// functions has them by name. In the tables that it joins, spaces part the names of one function.
var functions = func() map[string]function {
	all := map[string]function{}
	for _, table := range []map[string]function{choiceFunctions, numberFunctions, textFunctions, timeFunctions, jsonFunctions} {
		for names, f := range table {
			for name := range strings.FieldsSeq(names) {
				all[name] = f
			}
		}
	}
	return all
}()

// Functions returns the names of the scalar functions that can be bound, apart from those with a syntax of their own.
func Functions() []string { return slices.Sorted(maps.Keys(functions)) }

func arguments(list ast.SelectExprs) []ast.Expr {
	return mapped(list, func(e ast.SelectExpr) ast.Expr {
		argument, ok := e.(*ast.AliasedExpr)
		if !ok || !argument.As.IsEmpty() {
			unsupported("%.80s as an argument", ast.String(e))
		}
		return argument.Expr
	})
}

// shifts has the functions that add an interval, and says which of them subtract it.
var shifts = map[string]bool{"date_add": false, "adddate": false, "date_sub": true, "subdate": true}

func (k *block) function(e *ast.FuncExpr) term {
	name := e.Name.Lowered()
	switch {
	case !e.Qualifier.IsEmpty():
		unsupported("a function of a database")
	case e.Over != nil:
		return k.windowFunction(e)
	case aggregates[name] != nil:
		return k.aggregate(e)
	}
	args := arguments(e.Exprs)
	if subtracts, ok := shifts[name]; ok && len(args) == 2 {
		if interval, ok := args[1].(*ast.IntervalExpr); ok {
			return k.shift(k.bind(args[0]), k.bind(interval.Expr), interval.Unit, subtracts)
		}
	}
	if name == "any_value" && len(args) == 1 {
		x := k.bind(args[0])
		k.groups.excused = k.groups.excused.Union(x.s.Columns)
		return x.with(x.s)
	}
	f, known := functions[name]
	if !known && len(args) == 0 {
		return k.fact(name)
	}
	if !known || e.Distinct || len(args) < f.least || len(args) > f.most {
		unsupported("the function %.80s with %d arguments", name, len(args))
	}
	return f.bind(k.binder, mapped(args, k.bind))
}

func (b *binder) fact(name string) term {
	arg, err := b.Fact(name)
	fail(err)
	return b.ofSession(arg)
}

// keywordFunction binds a function that has words among its arguments.
func (k *block) keywordFunction(e ast.Expr) term {
	switch e := e.(type) {
	case *ast.SubstrExpr:
		return substring(k.binder, mapped([]ast.Expr{either[ast.Expr](e.Name != nil, e.Name, e.StrVal), e.From, e.To}, k.bind))
	case *ast.TrimExpr:
		return k.trim(k.bind(e.Str), k.bind(e.Pattern), e.Dir != ast.Trailing, e.Dir != ast.Leading)
	case *ast.ExtractFuncExpr:
		return k.extract(strings.ToLower(e.Unit), k.bind(e.Expr))
	case *ast.TimestampFuncExpr:
		if strings.EqualFold(e.Name, "timestampadd") {
			return k.shift(k.bind(e.Expr2), k.bind(e.Expr1), e.Unit, false)
		}
		u := unitNamed(e.Unit)
		return integer(k.call("units_between", intType, k.toTimestamp(k.notZero(k.bind(e.Expr1))), k.toTimestamp(k.notZero(k.bind(e.Expr2))), number(u.months), number(u.micros)), bigintDigits)
	default:
		panic(fmt.Sprintf("%T is no function", e))
	}
}

// choiceFunctions has those that compare their arguments, or return one of them.
var choiceFunctions = map[string]function{
	"if":       {3, 3, func(b *binder, args []term) term { return b.firstThatHolds([]*plan.Scalar{b.truth(args[0])}, args[1:]) }},
	"coalesce": {1, unbounded, coalesce},
	"ifnull":   {2, 2, coalesce},
	"isnull":   unary(func(b *binder, x term) term { return boolean(b.apply("IS NULL", x.s)) }),
	"nullif": binary(func(b *binder, x, y term) term {
		return b.firstThatHolds([]*plan.Scalar{b.compare(ast.EqualStr, x, y)}, []term{null(), x})
	}),
	"greatest": {2, unbounded, outermost("greatest", ">=")},
	"least":    {2, unbounded, outermost("least", "<=")},
	"elt":      {2, unbounded, elt},
	"field":    {2, unbounded, field},
	"strcmp": binary(func(b *binder, x, y term) term {
		first, second := b.comparable(b.toText(x), b.toText(y))
		return integer(b.apply("-", b.cast(b.apply(">", first, second), intType), b.cast(b.apply("<", first, second), intType)), 1)
	}),
}

func coalesce(b *binder, args []term) term {
	values, t := b.unified(args)
	return term{s: b.cast(b.apply("coalesce", values...), values[0].Type), t: t, notNull: slices.ContainsFunc(args, func(x term) bool { return x.notNull })}
}

// unlessNull returns s, or NULL if one of some others is.
func (b *binder) unlessNull(s *plan.Scalar, others ...*plan.Scalar) *plan.Scalar {
	missing := b.junction("OR", mapped(others, func(s *plan.Scalar) *plan.Scalar { return b.apply("IS NULL", s) }))
	return b.choose(missing, plan.Null(s.Type), s)
}

// outermost is GREATEST or LEAST. keeps is the comparison by which an earlier argument stays.
func outermost(name, keeps string) func(*binder, []term) term {
	return func(b *binder, args []term) term {
		values, t := b.unified(args)
		if t.Kind == sqlvalue.JSON || t.Kind == sqlvalue.Text && slices.ContainsFunc(args, func(x term) bool { return x.t.Kind != sqlvalue.Text && x.t.Kind != sqlvalue.Null }) {
			unsupported("%s of these types", name)
		}
		best := term{s: values[0], t: t}
		if t.Kind != sqlvalue.Text {
			return best.with(b.unlessNull(b.cast(b.apply(name, values...), values[0].Type), values...))
		}
		for _, next := range values[1:] {
			best.s = b.choose(b.compare(keeps, best, best.with(next)), best.s, next)
		}
		return best.with(b.unlessNull(best.s, values...))
	}
}

func elt(b *binder, args []term) term {
	position := b.toCount(args[0])
	var conditions []*plan.Scalar
	for i := range args[1:] {
		conditions = append(conditions, b.apply("=", position, number(i+1)))
	}
	return b.firstThatHolds(conditions, append(mapped(args[1:], b.toText), null()))
}

// field compares all its arguments in one way: as texts, as exact numbers, or else as doubles.
func field(b *binder, args []term) term {
	all := func(test func(sqlvalue.Kind) bool) bool {
		return !slices.ContainsFunc(args, func(x term) bool { return !test(x.t.Kind) })
	}
	switch {
	case !all(func(k sqlvalue.Kind) bool { return k != sqlvalue.Null && !k.Temporal() }):
		unsupported("FIELD of these types")
	case all(sqlvalue.Kind.Textual):
		texts, t := b.texts(args...)
		args = mapped(texts, term{t: t}.with)
	case !all(sqlvalue.Kind.Exact):
		args = mapped(args, func(x term) term { return double(b.toDouble(x)) })
	}
	var cases []*plan.Scalar
	for i, x := range args[1:] {
		cases = append(cases, b.compare(ast.EqualStr, args[0], x), number(i+1))
	}
	return counted(b.apply("CASE", append(cases, number(0))...))
}

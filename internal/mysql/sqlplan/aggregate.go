//go:build gms_pure_go

package sqlplan

import (
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// emitter adds a call of one of the engine's aggregates to the groups or to a window, and returns its result.
type emitter func(name string, args ...*plan.Scalar) *plan.Scalar

// aggregator binds one of MySQL's aggregates of one argument. With distinct, the engine drops the repeats of what it is given.
type aggregator func(b *binder, emit emitter, x term, distinct bool) term

var aggregates = map[string]aggregator{
	"count": count, "sum": sum, "avg": average, "min": extreme("min"), "max": extreme("max"),
	"std": ofDoubles("stddev_pop"), "stddev": ofDoubles("stddev_pop"), "stddev_pop": ofDoubles("stddev_pop"), "stddev_samp": ofDoubles("stddev_samp"),
	"variance": ofDoubles("var_pop"), "var_pop": ofDoubles("var_pop"), "var_samp": ofDoubles("var_samp"),
	"bit_and": ofBits("bit_and", -1), "bit_or": ofBits("bit_or", 0), "bit_xor": ofBits("bit_xor", 0),
}

func counted(s *plan.Scalar) term {
	x := integer(s, bigintDigits)
	x.notNull = true
	return x
}

func count(b *binder, emit emitter, x term, distinct bool) term {
	if distinct {
		return counted(emit("count", b.identity(x)))
	}
	return counted(emit("count", x.s))
}

// addend returns what a sum adds up.
func (b *binder) addend(x term, distinct bool) term {
	// Billions of such integers fit an int64.
	const smallDigits = 9
	if distinct && x.t.Kind.Textual() {
		unsupported("a sum of distinct texts")
	}
	if x = b.toNumber(x); distinct {
		x = b.settled(x)
	}
	if x.s.Type == intType && x.t.Digits > smallDigits {
		x.s = b.widened(x.s)
	}
	return x
}

func (b *binder) total(emit emitter, x term) term {
	const sumDigits = 22
	if !x.t.Kind.Exact() {
		return double(emit("sum", x.s))
	}
	return term{s: b.widened(emit("sum", x.s)), t: sqlvalue.Type{Kind: sqlvalue.Decimal, Digits: min(x.t.Digits+sumDigits, sqlvalue.MostDigits), Scale: x.t.Scale}}
}

func sum(b *binder, emit emitter, x term, distinct bool) term {
	return b.total(emit, b.addend(x, distinct))
}

func average(b *binder, emit emitter, x term, distinct bool) term {
	if x = b.addend(x, distinct); !x.t.Kind.Exact() {
		return double(emit("avg", x.s))
	}
	mean := b.divide(b.total(emit, x), counted(emit("count", x.s)))
	mean.t.Digits = x.t.Digits + DivisionScale
	return mean
}

func extreme(name string) aggregator {
	return func(b *binder, emit emitter, x term, _ bool) term {
		switch {
		case x.t.Kind == sqlvalue.Enum || x.t.Kind == sqlvalue.Set:
			x = b.toText(x)
		case x.s.Type == boolType:
			x = b.toNumber(x)
		}
		if rank := b.identity(x); x.t.Kind == sqlvalue.Text && rank != x.s {
			return x.with(emit("arg_"+name, x.s, rank))
		}
		return x.with(emit(name, x.s))
	}
}

func ofDoubles(name string) aggregator {
	return func(b *binder, emit emitter, x term, _ bool) term { return double(emit(name, b.toDouble(x))) }
}

func ofBits(name string, ofNone int) aggregator {
	return func(b *binder, emit emitter, x term, _ bool) term {
		return b.unsigned(b.apply("coalesce", emit(name, b.bitsOf(x)), number(ofNone)))
	}
}

// aggregateOf binds the call of an aggregate, whose arguments bind binds.
func (k *block) aggregateOf(e *ast.FuncExpr, bind func(ast.Expr) term, emit emitter) term {
	name := e.Name.Lowered()
	if name == "count" && e.Distinct && len(e.Exprs) > 1 {
		parts := mapped(arguments(e.Exprs), func(e ast.Expr) *plan.Scalar { return k.identityText(bind(e)) })
		return counted(emit("count", k.unlessNull(k.apply("concat_ws", append([]*plan.Scalar{constantText(",")}, parts...)...), parts...)))
	}
	if len(e.Exprs) != 1 {
		unsupported("%s of %d arguments", name, len(e.Exprs))
	}
	if _, star := e.Exprs[0].(*ast.StarExpr); star && name == "count" && !e.Distinct {
		return counted(emit("count"))
	}
	return aggregates[name](k.binder, emit, bind(arguments(e.Exprs)[0]), e.Distinct)
}

// enterAggregate starts to bind the arguments of an aggregate, and returns the function that ends that.
func (k *block) enterAggregate() (leave func()) {
	if !k.perGroup() {
		if k.env.outer != nil || k.clause == selectList {
			unsupported("an aggregate here")
		}
		refuse(mysql.ERInvalidGroupFuncUse, mysql.SSUnknownSQLState, "Invalid use of group function")
	}
	k.inAggregate = true
	return func() { k.inAggregate = false }
}

// addCall adds an aggregate to the block's groups. One that reads only columns of an outer query would belong to that.
func (k *block) addCall(call plan.Call) *plan.Scalar {
	if read := plan.ColumnsOf(call.Args); !read.Empty() && k.env.outer != nil && !read.Meets(k.produced()) {
		never("an aggregate of an outer query's columns")
	}
	return k.groups.addCall(k.binder, call)
}

func (k *block) aggregate(e *ast.FuncExpr) term {
	defer k.enterAggregate()()
	distinct := e.Distinct && e.Name.Lowered() != "min" && e.Name.Lowered() != "max"
	return k.aggregateOf(e, k.bind, func(name string, args ...*plan.Scalar) *plan.Scalar {
		return k.addCall(plan.Call{Name: name, Args: args, Distinct: distinct})
	})
}

func (k *block) groupConcat(e *ast.GroupConcatExpr) term {
	defer k.enterAggregate()()
	args := mapped(arguments(e.Exprs), k.bind)
	x := concat(k.binder, args)
	call := plan.Call{Name: "string_agg", Distinct: e.Distinct != ""}
	if x.t.Binary() || call.Distinct && (len(args) > 1 || args[0].t.Kind == sqlvalue.Text && k.identity(x) != x.s) {
		unsupported("GROUP_CONCAT of these texts")
	}
	call.Args = []*plan.Scalar{x.s, textLike(x.s, either(e.Separator.DefaultSeparator, ",", e.Separator.SeparatorString))}
	for _, o := range e.OrderBy {
		if v, ok := o.Expr.(*ast.SQLVal); ok && v.Type == ast.IntVal {
			if len(args) > 1 || string(v.Val) != "1" {
				unsupported("this position in GROUP_CONCAT")
			}
			call.Order = append(call.Order, k.sortedBy(args[0], o))
		} else {
			call.Order = append(call.Order, k.sortedBy(k.bind(o.Expr), o))
		}
	}
	// MySQL finds the repeats by sorting.
	if call.Distinct && call.Order == nil {
		call.Order = []plan.Order{k.sortedBy(args[0], new(ast.Order))}
	}
	return x.with(k.call("first_bytes", stringType, k.addCall(call), number(k.ConcatBytes)))
}

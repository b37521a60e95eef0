//go:build gms_pure_go

package sqlplan

import (
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

var numberFunctions = map[string]function{
	"abs": unary(func(b *binder, x term) term {
		x = b.toNumber(x)
		return x.with(b.apply("abs", x.s))
	}),
	"rand":         {0, 0, func(b *binder, _ []term) term { return double(b.apply("random")) }},
	"sign":         unary(func(b *binder, x term) term { return integer(b.apply("sign", b.toNumber(x).s), 1) }),
	"ceil ceiling": unary(whole("ceil")),
	"floor":        unary(whole("floor")),
	"round": {1, 2, func(b *binder, args []term) term {
		return b.round(args[0], append(args, integer(number(0), 1))[1], false)
	}},
	"truncate":  binary(func(b *binder, x, places term) term { return b.round(x, places, true) }),
	"mod":       binary(func(b *binder, x, y term) term { return b.arithmetic(ast.ModStr, x, y) }),
	"bit_count": unary(func(b *binder, x term) term { return integer(b.call("bit_count", intType, b.bitsOf(x)), 2) }),
	"pow power": ofDoubleArguments("pow", 2), "atan2": ofDoubleArguments("atan2", 2),
	"sqrt": ofDoubleArguments("sqrt", 1), "exp": ofDoubleArguments("exp", 1),
	"ln": ofDoubleArguments("ln", 1), "log2": ofDoubleArguments("log2", 1), "log10": ofDoubleArguments("log10", 1),
	"sin": ofDoubleArguments("sin", 1), "cos": ofDoubleArguments("cos", 1), "tan": ofDoubleArguments("tan", 1), "cot": ofDoubleArguments("cot", 1),
	"asin": ofDoubleArguments("asin", 1), "acos": ofDoubleArguments("acos", 1),
	"degrees": ofDoubleArguments("degrees", 1), "radians": ofDoubleArguments("radians", 1),
	"atan": {1, 2, func(b *binder, args []term) term {
		return b.callOnDoubles(either(len(args) == 1, "atan", "atan2"), args...)
	}},
	"log": {1, 2, func(b *binder, args []term) term {
		if len(args) == 1 {
			return b.callOnDoubles("ln", args[0])
		}
		return b.arithmetic(ast.DivStr, b.callOnDoubles("ln", args[1]), b.callOnDoubles("ln", args[0]))
	}},
}

func ofDoubleArguments(name string, count int) function {
	return function{count, count, func(b *binder, args []term) term { return b.callOnDoubles(name, args...) }}
}

func (b *binder) callOnDoubles(name string, args ...term) term {
	return double(b.call(name, floatType, mapped(args, b.toDouble)...))
}

// whole is CEIL or FLOOR.
func whole(name string) func(*binder, term) term {
	return func(b *binder, x term) term {
		if x = b.toNumber(x); x.t.Kind == sqlvalue.Integer {
			return x
		}
		s := b.apply(name, x.s)
		switch digits := x.t.Digits - x.t.Scale + 1; {
		case x.t.Kind == sqlvalue.Double:
			return double(s)
		case digits < bigintDigits-1:
			return integer(b.cast(s, intType), digits)
		default:
			return term{s: b.cast(s, wideType(0)), t: sqlvalue.Type{Kind: sqlvalue.Decimal, Digits: digits}}
		}
	}
}

// round is ROUND, or TRUNCATE if it cuts. A decimal never gains places.
func (b *binder) round(x, places term, cuts bool) term {
	x, places = b.toNumber(x), integer(b.toCount(places), bigintDigits)
	if x.t.Kind == sqlvalue.Double {
		return double(b.call(either(cuts, "truncate_double", "round_double"), floatType, x.s, places.s))
	}
	t := sqlvalue.Type{Kind: x.t.Kind, Unsigned: x.t.Unsigned, Digits: x.t.Digits + 1, Scale: x.t.Scale}
	given, constant := places.constant()
	if constant = constant && !given.IsNull(); constant {
		t.Scale = int(min(max(given.Int, 0), int64(t.Scale)))
		t.Digits -= x.t.Scale - t.Scale
	}
	switch {
	case constant && given.Int >= int64(x.s.Type.Scale):
		return x.with(x.s)
	case constant && given.Int == int64(t.Scale) && !cuts:
		return term{s: b.cast(x.s, wideType(t.Scale)), t: t}
	case t.Kind == sqlvalue.Integer:
		return b.checkedInteger(term{s: b.call("round", wideType(0), x.s, places.s, flag(cuts)), t: t})
	}
	// The places of a quotient beyond those that it shows are rounded when it is settled.
	scale := either(constant && given.Int <= int64(t.Scale), t.Scale, int(x.s.Type.Scale))
	return term{s: b.call("round", wideType(scale), x.s, places.s, flag(cuts)), t: t}
}

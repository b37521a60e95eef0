//go:build gms_pure_go

package sqlplan

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

var (
	boolType      = value.Type{Kind: value.Bool}
	intType       = value.Type{Kind: value.Int64}
	floatType     = value.Type{Kind: value.Float64}
	stringType    = value.Type{Kind: value.String}
	bytesType     = value.Type{Kind: value.Bytes}
	dateType      = value.Type{Kind: value.Date}
	timestampType = value.Type{Kind: value.Timestamp}
)

// bigintDigits is the digits of the greatest signed integer.
const bigintDigits = 19

// wideType is that of a decimal of 38 digits, which also holds the integers that an int64 can't.
func wideType(scale int) value.Type {
	if scale > value.WideDigits {
		unsupported("a decimal with more than %d places", value.WideDigits)
	}
	return value.Type{Kind: value.WideDecimal, Scale: uint8(scale)}
}

// term is a bound expression: what the engine computes, and its type in MySQL.
type term struct {
	s       *plan.Scalar
	t       sqlvalue.Type
	notNull bool
	// hex says that it is a literal such as x'41', which is a number where one is needed.
	hex bool
	// origin is nil unless it is a column of a table. weights is nil unless that has its sqlvalue.AppendWeights in another, which is in reach.
	origin  *origin
	weights *plan.Scalar
}

// origin is a column of one use of a table.
type origin struct {
	table  *baseTable
	column *sqltable.Column
}

// id returns the column of the plan that x is.
func (x term) id() plan.ColumnID {
	id, _ := x.s.Column()
	return id
}

// with returns a term of the same type.
func (x term) with(s *plan.Scalar) term { return term{s: s, t: x.t} }

// constant returns the value of x if that is known before the query runs. The plan then serves only the present arguments.
func (x term) constant() (value.Value, bool) {
	if x.s.OpenConstant() {
		return x.s.Fix().Constant()
	}
	return x.s.Constant()
}

// isConstant is constant for a caller that does not need the value.
func (x term) isConstant() bool {
	_, constant := x.s.Constant()
	return constant || x.s.OpenConstant()
}

func integer(s *plan.Scalar, digits int) term {
	return term{s: s, t: sqlvalue.Type{Kind: sqlvalue.Integer, Digits: digits}}
}

func boolean(s *plan.Scalar) term { return integer(s, 1) }

func double(s *plan.Scalar) term { return term{s: s, t: sqlvalue.Type{Kind: sqlvalue.Double}} }

func temporal(s *plan.Scalar, kind sqlvalue.Kind, scale int) term {
	return term{s: s, t: sqlvalue.Type{Kind: kind, Scale: scale}}
}

func null() term {
	return term{s: plan.Null(intType), t: sqlvalue.Type{Coercibility: sqlvalue.Ignorable}}
}

func number[N ~int | ~int64 | ~uint8 | ~uint16 | ~int32](n N) *plan.Scalar {
	return plan.Const(value.OfInt(int64(n)))
}

func flag(on bool) *plan.Scalar { return plan.Const(value.OfBool(on)) }

// textLike returns a constant of the same type as a text.
func textLike(s *plan.Scalar, text string) *plan.Scalar {
	return plan.Const(value.Value{Type: s.Type, Data: []byte(text)})
}

// apply calls one of the engine's operators. What that refuses is not supported.
func (b *binder) apply(op string, args ...*plan.Scalar) *plan.Scalar {
	return b.checked(plan.Apply(op, args...))
}

func (b *binder) cast(s *plan.Scalar, t value.Type) *plan.Scalar {
	if s.Type == t {
		return s
	}
	return b.checked(plan.Cast(s, t))
}

func (b *binder) checked(s *plan.Scalar, err error) *plan.Scalar {
	// An expression that is used twice at each level, as by BETWEEN, doubles each time.
	const mostTextBytes = 64 << 20
	if err != nil {
		unsupported("this expression: %v", err)
	}
	if b.textBytes += len(s.String()); b.textBytes > mostTextBytes {
		unsupported("expressions of this size")
	}
	return s
}

// call calls a function of package sqlvalue.
func (b *binder) call(name string, result value.Type, args ...*plan.Scalar) *plan.Scalar {
	if b.Strict {
		name = sqlvalue.Strict(name)
	}
	return b.callLeniently(name, result, args...)
}

func (b *binder) callLeniently(name string, result value.Type, args ...*plan.Scalar) *plan.Scalar {
	return b.apply(sqlvalue.Op(name, result), args...)
}

// choose returns one of two values of the same type, by a condition.
func (b *binder) choose(condition, yes, no *plan.Scalar) *plan.Scalar {
	return b.apply("CASE", condition, yes, no)
}

func scalarsOf(terms []term) []*plan.Scalar {
	return mapped(terms, func(x term) *plan.Scalar { return x.s })
}

func mapped[T, U any](list []T, f func(T) U) []U {
	images := make([]U, len(list))
	for i, x := range list {
		images[i] = f(x)
	}
	return images
}

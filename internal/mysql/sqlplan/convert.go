//go:build gms_pure_go

package sqlplan

import (
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// These convert a term as MySQL does where an operator needs another type.

// truth returns a condition.
func (b *binder) truth(x term) *plan.Scalar {
	switch {
	case x.s.Type == boolType:
		return x.s
	case x.t.Kind == sqlvalue.Null:
		return plan.Null(boolType)
	default:
		return b.apply("<>", b.toNumber(x).s, number(0))
	}
}

// toNumber returns an Integer that is no bool, a Decimal or a Double.
func (b *binder) toNumber(x term) term {
	switch t := x.t; {
	case x.hex:
		v, _ := x.constant()
		digits := new(big.Int).SetBytes(v.Data[max(len(v.Data)-8, 0):]).String()
		x = b.exactLiteral([]byte(digits))
		x.t.Unsigned = true
		return x
	case t.Kind == sqlvalue.Null:
		return double(plan.Null(floatType))
	case t.Kind == sqlvalue.Decimal || t.Kind == sqlvalue.Double:
		return x
	case t.Kind == sqlvalue.JSON:
		unsupported("JSON where a number is needed")
		return x
	case t.Kind == sqlvalue.Float:
		return double(x.s)
	case t.Kind.Exact():
		if x.s.Type == boolType {
			x.s = b.cast(x.s, intType)
		}
		if t.Kind == sqlvalue.Bit {
			t.Digits = t.Digits*3/10 + 1
		}
		return term{s: x.s, t: sqlvalue.Type{Kind: sqlvalue.Integer, Unsigned: t.Unsigned, Digits: t.Digits}}
	case t.Kind == sqlvalue.Enum || t.Kind == sqlvalue.Set:
		return double(b.cast(b.ordinal(x), floatType))
	case t.Kind.Temporal():
		digits := b.call("digits_of_time", stringType, b.toText(x).s)
		if t.Scale == 0 {
			return integer(b.call("text_to_integer", intType, digits), 14)
		}
		return term{s: b.call("text_to_decimal", wideType(t.Scale), digits, number(14+t.Scale)), t: sqlvalue.Type{Kind: sqlvalue.Decimal, Digits: 14 + t.Scale, Scale: t.Scale}}
	case t.Declared != nil && t.Declared.Type() == sqltypes.Text:
		// MySQL does not check such a column, even in a strict mode.
		return double(b.callLeniently("text_to_double", floatType, x.s))
	default:
		return double(b.call("text_to_double", floatType, b.toText(x).s))
	}
}

// ordinal returns the position of an ENUM's member, or the bits of a SET's.
func (b *binder) ordinal(x term) *plan.Scalar {
	members := x.t.Members()
	if x.t.Kind == sqlvalue.Set {
		return b.call("members", intType, x.s, textLike(x.s, strings.Join(members, ",")))
	}
	cases := []*plan.Scalar{b.apply("IS NULL", x.s), plan.Null(intType)}
	for i, member := range members {
		cases = append(cases, b.apply("=", x.s, textLike(x.s, member)), number(i+1))
	}
	return b.apply("CASE", append(cases, number(0))...)
}

func (b *binder) toDouble(x term) *plan.Scalar { return b.cast(b.toNumber(x).s, floatType) }

// toBits returns the nearest integer as an int64. An unsigned one that is too large for that keeps its bits.
func (b *binder) toBits(x term) *plan.Scalar {
	if x.t.Kind == sqlvalue.Text && !x.hex {
		return b.call("text_to_integer", intType, x.s)
	}
	switch x = b.toNumber(x); {
	case x.s.Type == intType:
		return x.s
	case x.t.Kind == sqlvalue.Double:
		return b.call("double_to_integer", intType, x.s)
	case x.t.Kind == sqlvalue.Decimal:
		return b.clamped(x)
	default:
		return b.cast(b.choose(b.apply(">", x.s, number(math.MaxInt64)), b.apply("-", x.s, twoToThe64()), x.s), intType)
	}
}

func twoToThe64() *plan.Scalar {
	v, _ := value.OfUnscaled(new(big.Int).Lsh(big.NewInt(1), 64), 0)
	return plan.Const(v)
}

// clamped returns the int64 that is nearest to an exact number.
func (b *binder) clamped(x term) *plan.Scalar {
	if x.t.Digits-x.t.Scale < bigintDigits {
		return b.cast(x.s, intType)
	}
	least, greatest := number(math.MinInt64), number(math.MaxInt64)
	return b.apply("CASE", b.apply("<", x.s, least), least, b.apply(">", x.s, greatest), greatest, b.cast(x.s, intType))
}

// toCount returns the nearest int64, for an argument such as a length.
func (b *binder) toCount(x term) *plan.Scalar {
	if x.t.Kind == sqlvalue.Integer && x.s.Type.Kind == value.WideDecimal {
		return b.clamped(x)
	}
	return b.toBits(x)
}

// unsigned returns the number that has the bits of an int64.
func (b *binder) unsigned(bits *plan.Scalar) term {
	wide := b.cast(bits, wideType(0))
	x := integer(b.choose(b.apply("<", bits, number(0)), b.apply("+", wide, twoToThe64()), wide), bigintDigits+1)
	x.t.Unsigned = true
	return x
}

// settled rounds a quotient to the places that its type shows. MySQL does so when it stores a value or writes it.
func (b *binder) settled(x term) term {
	if x.t.Kind == sqlvalue.Decimal && int(x.s.Type.Scale) != x.t.Scale {
		x.s = b.cast(x.s, wideType(x.t.Scale))
	}
	return x
}

// toText returns a Text.
func (b *binder) toText(x term) term {
	t := sqlvalue.Type{Kind: sqlvalue.Text, Collation: x.t.Collation, Coercibility: x.t.Coercibility}
	switch {
	case x.t.Kind.Textual():
		return term{s: x.s, t: t}
	case x.t.Kind == sqlvalue.JSON:
		return jsonText(x.s)
	case x.t.Kind == sqlvalue.Null:
		t.Collation = b.Collation
		return term{s: plan.Null(physicalText(t)), t: t}
	case x.t.Kind == sqlvalue.Bit:
		t.Collation, t.Coercibility = sql.Collation_binary, sqlvalue.Implicit
	default:
		t.Collation, t.Coercibility = b.Collation, sqlvalue.Converted
	}
	return term{s: b.call("to_text", physicalText(t), b.settled(x).s, number(x.t.Kind), number(x.t.Digits), number(x.t.Scale)), t: t}
}

func physicalText(t sqlvalue.Type) value.Type {
	if t.Binary() {
		return bytesType
	}
	return stringType
}

// toDatetime returns a Date or a Datetime, which is NULL for a text or a number that is neither.
func (b *binder) toDatetime(x term) term {
	switch x.t.Kind {
	case sqlvalue.Date, sqlvalue.Datetime:
		return x
	case sqlvalue.Time, sqlvalue.JSON:
		unsupported("a TIME or JSON where a date is needed")
	}
	text, scale := b.momentText(x), sqlvalue.MostTimeScale
	if v, constant := text.constant(); constant {
		if strings.HasPrefix(string(v.Data), "0000") {
			unsupported("a constant date in the year zero")
		}
		m, _ := sqlvalue.ParseMoment(v.Data)
		scale = m.Scale
	}
	return temporal(b.call("text_to_datetime", timestampType, text.s), sqlvalue.Datetime, scale)
}

// momentText returns the text that a date is read from.
func (b *binder) momentText(x term) term {
	text := b.toText(x)
	if x.t.Kind.Numeric() {
		text.s = b.call("moment_digits", text.s.Type, text.s)
	}
	return text
}

func (b *binder) toTimestamp(x term) *plan.Scalar { return b.cast(b.toDatetime(x).s, timestampType) }

func (b *binder) toDate(x term) term {
	return temporal(b.cast(b.toDatetime(x).s, dateType), sqlvalue.Date, 0)
}

// toTime returns a Time.
func (b *binder) toTime(x term) term {
	switch x.t.Kind {
	case sqlvalue.Time:
		return x
	case sqlvalue.Date, sqlvalue.Datetime:
		return temporal(b.call("time_of_day", intType, x.s), sqlvalue.Time, x.t.Scale)
	}
	if x.t.Kind.Numeric() || x.t.Kind == sqlvalue.JSON {
		unsupported("a number or JSON where a TIME is needed")
	}
	text, scale := b.toText(x), sqlvalue.MostTimeScale
	if v, constant := text.constant(); constant {
		_, scale, _ = sqlvalue.ParseTime(v.Data)
	}
	return temporal(b.call("text_to_time", intType, text.s), sqlvalue.Time, scale)
}

// unified converts terms to the one type that CASE or UNION gives them.
func (b *binder) unified(terms []term) ([]*plan.Scalar, sqlvalue.Type) {
	typed := slices.DeleteFunc(slices.Clone(terms), func(x term) bool { return x.t.Kind == sqlvalue.Null })
	all := func(kinds ...sqlvalue.Kind) bool {
		return !slices.ContainsFunc(typed, func(x term) bool { return !slices.Contains(kinds, x.t.Kind) })
	}
	if len(typed) == 0 {
		return scalarsOf(terms), null().t
	}
	t, physical := sqlvalue.Type{Kind: typed[0].t.Kind, Digits: typed[0].t.Digits}, typed[0].s.Type
	switch {
	case all(sqlvalue.Year), all(sqlvalue.Float), all(sqlvalue.Date), all(sqlvalue.JSON):
	case all(sqlvalue.Time):
		t.Scale = mostScale(typed)
	case all(sqlvalue.Date, sqlvalue.Datetime):
		t, physical = sqlvalue.Type{Kind: sqlvalue.Datetime, Scale: mostScale(typed)}, timestampType
	case all(sqlvalue.Integer, sqlvalue.Year, sqlvalue.Decimal):
		t, physical = unifiedExact(typed)
	case all(sqlvalue.Integer, sqlvalue.Year, sqlvalue.Decimal, sqlvalue.Float, sqlvalue.Double):
		t, physical = sqlvalue.Type{Kind: sqlvalue.Double}, floatType
	case slices.ContainsFunc(typed, func(x term) bool { return x.t.Kind == sqlvalue.Bit }),
		all(sqlvalue.Date, sqlvalue.Datetime, sqlvalue.Time):
		unsupported("a choice between these types")
	default:
		return b.texts(terms...)
	}
	return mapped(terms, func(x term) *plan.Scalar {
		if x.t.Kind == sqlvalue.Null {
			return plan.Null(physical)
		}
		if x.s.Type == boolType {
			x = b.toNumber(x)
		}
		return b.cast(x.s, physical)
	}), t
}

func mostScale(terms []term) int {
	return slices.Max(mapped(terms, func(x term) int { return x.t.Scale }))
}

// unifiedExact returns the type that holds all of some exact numbers, in MySQL and in the engine.
func unifiedExact(terms []term) (t sqlvalue.Type, physical value.Type) {
	t = sqlvalue.Type{Kind: sqlvalue.Integer, Unsigned: true, Scale: mostScale(terms)}
	scale, wide, largest := 0, false, false
	for _, x := range terms {
		t.Digits, t.Unsigned = max(t.Digits, x.t.Digits-x.t.Scale+t.Scale), t.Unsigned && x.t.Unsigned
		scale, wide = max(scale, int(x.s.Type.Scale)), wide || x.s.Type.Kind == value.WideDecimal
		if largest = largest || x.t.Unsigned && x.t.Digits > bigintDigits; x.t.Kind == sqlvalue.Decimal {
			t.Kind = sqlvalue.Decimal
		}
	}
	if largest && !t.Unsigned {
		t.Kind = sqlvalue.Decimal
	}
	switch {
	case t.Kind == sqlvalue.Integer && !wide:
		return t, intType
	case !wide && t.Digits <= value.DecimalDigits:
		return t, value.Type{Kind: value.Decimal, Scale: uint8(scale)}
	default:
		return t, wideType(scale)
	}
}

//go:build gms_pure_go

package sqltable

import (
	"fmt"
	"math"

	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// Column is a declared column. Its expressions may be unresolved.
type Column struct {
	sql.Column
	// Value is its type in an expression. Only the columns of a Definition have it.
	Value sqlvalue.Type
	// Stored is zero for a column that is still to be made.
	Stored value.Type
	// Place is its position in the KiVi table.
	Place int
	id    schema.ColumnID
	// storedDefault is the default that the column has in KiVi's schema, if any. It lasts until SQL changes the default or the stored type.
	storedDefault *schema.Default
}

// Encode returns a value of the declared type as it is stored.
func (c *Column) Encode(ctx *sql.Context, x any) (v value.Value, err error) {
	if x == nil {
		return v, nil
	}
	if v, err = c.encode(ctx, x); err != nil {
		return v, fmt.Errorf("column %q: %w", c.Name, err)
	}
	return v, nil
}

func (c *Column) encode(ctx *sql.Context, x any) (value.Value, error) {
	// Text has been checked for its length, and the bound of a lookup need not fit.
	if text, ok := x.(string); ok && types.IsTextOnly(c.Type) {
		return value.From(c.Stored, text)
	}
	if c.Value.Kind == sqlvalue.JSON {
		x = ExactJSON(x)
	}
	converted, inRange, err := c.Type.Convert(ctx, x)
	if err == nil && inRange != sql.InRange {
		err = sql.ErrValueOutOfRange.New(x, c.Type)
	}
	if err == nil {
		x, err = c.plain(ctx, converted)
	}
	if err != nil {
		return value.Value{}, err
	}
	if n, ok := x.(int8); ok && c.Stored.Kind == value.Bool {
		if n != 0 && n != 1 {
			return value.Value{}, errs.Unsupported("it is stored as a bool, which can't be %d", n)
		}
		return value.OfBool(n == 1), nil
	}
	return value.From(c.Stored, x)
}

// plain returns a value of the declared type as the Go API would be given it.
func (c *Column) plain(ctx *sql.Context, x any) (any, error) {
	switch x := x.(type) {
	case uint16:
		if enum, ok := c.Type.(sql.EnumType); ok {
			text, _ := enum.At(int(x))
			return text, nil
		}
	case uint64:
		if set, ok := c.Type.(sql.SetType); ok && c.Stored.Kind == value.String {
			return set.BitsToString(x)
		}
		if x > math.MaxInt64 {
			return nil, errs.Unsupported("%d is not supported: KiVi's integers end at %d", x, math.MaxInt64)
		}
	case float32:
		return float64(x), nil
	case *apd.Decimal:
		return c.decimalText(x)
	case types.Timespan:
		return x.AsMicroseconds(), nil
	case sql.JSONWrapper:
		return types.JsonToMySqlString(ctx, x)
	}
	return x, nil
}

// Store converts the value of an expression to what the column stores, by the rules of a strict mode. row counts from 1.
func (c *Column) Store(v value.Value, from sqlvalue.Type, row int) (value.Value, error) {
	if v.IsNull() && !c.Nullable {
		return v, mysql.NewSQLError(mysql.ERBadNullError, mysql.SSDupKey, "Column '%s' cannot be null", c.Name)
	}
	if v.IsNull() {
		return value.Value{}, nil
	}
	v, err := sqlvalue.Field{Type: c.Value, Name: c.Name, Row: row}.Convert(v, from)
	switch {
	case err != nil || v.Type == c.Stored:
		return v, err
	case c.Stored.Kind == value.Bool && (v.Int == 0 || v.Int == 1):
		return value.OfBool(v.Int == 1), nil
	case c.Stored.Kind == value.Decimal:
		v, _ = v.Short()
		return v, nil
	case c.Stored.Kind == value.String:
		return value.Value{Type: c.Stored, Data: v.AppendText(nil)}, nil
	default:
		return v, errs.Unsupported("the column %q is stored as a %s, which can't be %s", c.Name, c.Stored, v)
	}
}

// decimalText is the same for equal numbers.
func (c *Column) decimalText(x *apd.Decimal) (string, error) {
	var scaled apd.Decimal
	_, err := apd.BaseContext.WithPrecision(types.DecimalTypeMaxPrecision).Quantize(&scaled, x, -int32(c.Type.(sql.DecimalType).Scale()))
	scaled.Negative = scaled.Negative && !scaled.IsZero()
	return scaled.Text('f'), err
}

// Decode is the inverse of Encode. It fails for what the Go API has stored beyond the declared type.
func (c *Column) Decode(ctx *sql.Context, v value.Value) (any, error) {
	var x any
	switch kind := c.Type.Type(); {
	case v.IsNull():
		return nil, nil //nolint:nilnil // That is NULL.
	case kind == sqltypes.Int64:
		return v.Int, nil
	case kind == sqltypes.Int32 && int64(int32(v.Int)) == v.Int:
		return int32(v.Int), nil
	case kind == sqltypes.Float64:
		return v.Float(), nil
	case kind == sqltypes.VarChar || kind == sqltypes.Char || kind == sqltypes.Text:
		return string(v.Data), nil
	case kind == sqltypes.Time:
		return types.Timespan(v.Int), nil
	case kind == sqltypes.Enum && len(v.Data) == 0:
		return uint16(max(c.Type.(sql.EnumType).IndexOf(""), 0)), nil
	case v.Kind == value.Bytes:
		return append([]byte{}, v.Data...), nil
	case v.Kind.IsDecimal():
		return DecimalOf(v), nil
	case v.Kind == value.Date || v.Kind == value.Timestamp:
		return v.Time(), nil
	case kind == sqltypes.TypeJSON:
		x = ExactJSON(v.Go())
	case v.Kind == value.Bool:
		x = v.Int
	default:
		x = v.Go()
	}
	converted, inRange, err := c.Type.Convert(ctx, x)
	if err != nil || inRange != sql.InRange {
		return nil, c.Beyond(v)
	}
	return converted, nil
}

// Beyond is the error of a value that the Go API has stored beyond the declared type.
func (c *Column) Beyond(v value.Value) error {
	return fmt.Errorf("column %q holds %.80s, which is no %s", c.Name, v, c.Type)
}

// shadow is an extra KiVi column with a sort key. A key or an index uses it in place of a string that must not be compared by its bytes.
type shadow struct {
	of *Column
	// prefix, unless it is zero, is the characters that count.
	prefix int
	place  int
}

const shadowSuffix = "$key"

func (s *shadow) name() string {
	if s.prefix > 0 {
		return fmt.Sprint(s.of.Name, shadowSuffix, s.prefix)
	}
	return s.of.Name + shadowSuffix
}

// valueOf returns bytes that compare as the strings do.
func (s *shadow) valueOf(v value.Value) value.Value {
	if v.IsNull() {
		return v
	}
	out := value.Value{Type: value.Type{Kind: value.Bytes}}
	if v.Kind == value.Bytes {
		out.Data = v.Data[:min(len(v.Data), s.prefix)]
		return out
	}
	text, count := v.Data, 0
	for at := range string(v.Data) {
		if count++; count > s.prefix && s.prefix > 0 {
			text = text[:at]
			break
		}
	}
	collation, special := collationOf(s.of.Type)
	if !special {
		collation = sql.Collation_binary
	}
	out.Data = sqlvalue.AppendWeights(nil, collation, text)
	return out
}

// DecimalOf returns an integer, or a decimal of either width.
func DecimalOf(v value.Value) *apd.Decimal {
	if v.Kind == value.WideDecimal {
		return apd.NewWithBigInt(new(apd.BigInt).SetMathBigInt(v.Unscaled()), -int32(v.Scale))
	}
	return apd.New(v.Int, -int32(v.Scale))
}

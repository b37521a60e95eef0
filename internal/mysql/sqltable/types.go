//go:build gms_pure_go

// Package sqltable maps a MySQL table to a KiVi table: its types, its values and its keys. What KiVi can't express, such as declared types
// and defaults, is kept in the table's note. Start at Declaration and Definition.
package sqltable

import (
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// indexedText is the length that a string of a key or an index is said to have, if nobody has declared one. MySQL has no key on TEXT.
const indexedText = 16383

// Agreement is how far KiVi compares the stored values of a column as MySQL compares the declared ones.
type Agreement uint8

// The degrees of agreement.
const (
	Disagrees Agreement = iota
	OnEquality
	OnOrder
)

// storedAs returns the type that holds every value of a declared one.
func storedAs(t sql.Type) (value.Type, error) {
	switch kind := t.Type(); {
	case sqltypes.IsIntegral(kind) || kind == sqltypes.Bit || kind == sqltypes.Time:
		return value.Type{Kind: value.Int64}, nil
	case sqltypes.IsFloat(kind):
		return value.Type{Kind: value.Float64}, nil
	case kind == sqltypes.Decimal:
		if d, ok := t.(sql.DecimalType); ok && d.Precision() <= value.DecimalDigits {
			return value.Type{Kind: value.Decimal, Scale: d.Scale()}, nil
		}
		return value.Type{Kind: value.String}, nil
	case kind == sqltypes.Date:
		return value.Type{Kind: value.Date}, nil
	case kind == sqltypes.Datetime || kind == sqltypes.Timestamp:
		return value.Type{Kind: value.Timestamp}, nil
	case kind == sqltypes.Binary || kind == sqltypes.VarBinary || kind == sqltypes.Blob:
		return value.Type{Kind: value.Bytes}, nil
	case kind == sqltypes.Set && slices.Contains(t.(sql.SetType).Values(), ""):
		// As text, that member would look like none.
		return value.Type{Kind: value.Int64}, nil
	case types.IsTextOnly(t) || kind == sqltypes.Enum || kind == sqltypes.Set || kind == sqltypes.TypeJSON:
		return value.Type{Kind: value.String}, nil
	default:
		return value.Type{}, errs.Unsupported("the type %s is not supported", t)
	}
}

// holds reports whether a column that was not made through SQL can be declared as a type.
func holds(stored value.Type, declared sql.Type) bool {
	own, err := storedAs(declared)
	return err == nil && own == stored || stored.Kind == value.Bool && declared.Type() == sqltypes.Int8
}

// declaredAs returns the type that MySQL sees in a column which has no declaration.
func declaredAs(t value.Type, indexed bool) sql.Type {
	switch {
	case t.Kind == value.Bool:
		return types.Boolean
	case t.Kind == value.Int64:
		return types.Int64
	case t.Kind == value.Float64:
		return types.Float64
	case t.Kind == value.Decimal:
		return types.MustCreateDecimalType(value.DecimalDigits, t.Scale)
	case t.Kind == value.Date:
		return types.Date
	case t.Kind == value.Timestamp:
		return types.DatetimeMaxPrecision
	case t.Kind == value.String && indexed:
		return types.MustCreateStringWithDefaults(sqltypes.VarChar, indexedText)
	case t.Kind == value.String:
		return types.LongText
	case indexed:
		return types.MustCreateBinary(sqltypes.VarBinary, indexedText)
	default:
		return types.LongBlob
	}
}

// typeText is a declaration that needs no default of its table.
func typeText(t sql.Type) string {
	if collated, ok := t.(sql.TypeWithCollation); ok {
		// The members of an ENUM or a SET come with their backslashes bare.
		return strings.ReplaceAll(collated.StringWithTableCollation(sql.Collation_Unspecified), `\`, `\\`)
	}
	return t.String()
}

// collationOf returns the collation of a text type, and whether it differs from the order of the bytes.
func collationOf(t sql.Type) (_ sql.CollationID, special bool) {
	text, ok := t.(sql.StringType)
	if !ok || !types.IsTextOnly(t) {
		return 0, false
	}
	return text.Collation(), !sqlvalue.Bytewise(text.Collation())
}

// Agreement returns how far KiVi's comparison of the column agrees with MySQL's.
func (c *Column) Agreement() Agreement {
	switch _, special := collationOf(c.Type); {
	case special || c.Type.Type() == sqltypes.TypeJSON:
		return Disagrees
	case c.Stored.Kind == value.String && !types.IsTextOnly(c.Type):
		return OnEquality
	default:
		return OnOrder
	}
}

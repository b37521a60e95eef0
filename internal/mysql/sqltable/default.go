//go:build gms_pure_go

package sqltable

import (
	"fmt"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi/internal/base/value"
)

var stringEscapes = strings.NewReplacer(`'`, `''`, `\`, `\\`)

// defaultOf returns the default of a KiVi column as SQL declares it, or nil for NULL. Its text is the one that the planner gives back, so
// that a change of the table can tell whether the default has stayed.
func defaultOf(v value.Value, declared sql.Type) *sql.ColumnDefaultValue {
	var text string
	switch {
	case v.IsNull():
		return nil
	case v.Kind == value.Bool || v.Kind == value.Int64:
		text = fmt.Sprint(v.Int)
	case v.Kind == value.Float64:
		text = fmt.Sprintf("'%v'", v.Float())
	case v.Kind == value.Timestamp:
		text = v.Time().Format("'2006-01-02 15:04:05.999999'")
	case v.Kind == value.Bytes && len(v.Data) > 0:
		text = fmt.Sprintf("0x%X", v.Data)
	case v.Kind == value.Bytes:
		text = "''"
	default:
		text = "'" + stringEscapes.Replace(v.String()) + "'"
	}
	if types.IsTextBlob(declared) {
		// MySQL gives these types a default only as an expression.
		text = "(" + text + ")"
	}
	return expressionOf(text)
}

// keepDefault gives c the stored default of the column that it replaces, unless its default or its stored type is another.
func (c *Column) keepDefault(old *Column) {
	text, oldText := textOf(c.Default), textOf(old.Default)
	if !old.Stored.Kind.IsText() {
		// The planner gives a number back without its quotes.
		text, oldText = strings.Trim(text, "'"), strings.Trim(oldText, "'")
	}
	if old.storedDefault != nil && c.Stored == old.Stored && text == oldText {
		c.Default, c.storedDefault = old.Default, old.storedDefault
	}
}

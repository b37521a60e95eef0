//go:build gms_pure_go

package sqltable

import (
	"encoding/json"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

// note is stored as JSON, and every release must read it. The Go API may have added, renamed or dropped columns and indexes since it was written.
type note struct {
	Columns   []columnNote `json:"columns"`
	Shadows   []shadowNote `json:"shadows,omitempty"`
	Indexes   []indexNote  `json:"indexes,omitempty"`
	Checks    []checkNote  `json:"checks,omitempty"`
	Collation string       `json:"collation"`
	Comment   string       `json:"comment,omitempty"`
	Counter   Counter      `json:"counter"`
}

// reference names a KiVi column: by its id, unless it had none yet.
type reference struct {
	ID   schema.ColumnID `json:"id,omitempty"`
	Name string          `json:"name"`
}

func (r reference) is(c schema.Column) bool { return r.ID == c.ID || r.ID == 0 && r.Name == c.Name }

type columnNote struct {
	reference
	Type          string `json:"type"`
	Default       string `json:"default,omitempty"`
	Generated     string `json:"generated,omitempty"`
	OnUpdate      string `json:"on_update,omitempty"`
	AutoIncrement bool   `json:"auto_increment,omitempty"`
	Comment       string `json:"comment,omitempty"`
	Extra         string `json:"extra,omitempty"`
}

type shadowNote struct {
	reference
	Of     reference `json:"of"`
	Prefix int       `json:"prefix,omitempty"`
}

type indexNote struct {
	Name     string  `json:"name"`
	Comment  string  `json:"comment,omitempty"`
	Prefixes []int64 `json:"prefixes,omitempty"`
	Implicit bool    `json:"implicit,omitempty"`
}

type checkNote struct {
	Name       string `json:"name"`
	Expression string `json:"expression"`
	Enforced   bool   `json:"enforced,omitempty"`
}

func textOf(e *sql.ColumnDefaultValue) string {
	if e == nil {
		return ""
	}
	if unresolved, ok := e.Expr.(*sql.UnresolvedColumnDefault); ok {
		return unresolved.ExprString
	}
	return e.String()
}

func expressionOf(text string) *sql.ColumnDefaultValue {
	if text == "" {
		return nil
	}
	return sql.NewUnresolvedColumnDefaultValue(text)
}

// note describes the declaration, given the ids that its columns and shadows have.
func (d *Declaration) note(shadows []*shadow, idOf func(name string) schema.ColumnID) ([]byte, error) {
	refer := func(name string) reference { return reference{idOf(name), name} }
	n := note{Collation: d.Collation.Name(), Comment: d.Comment, Counter: d.Counter}
	for _, c := range d.Columns {
		n.Columns = append(n.Columns, columnNote{
			refer(c.Name), typeText(c.Type), textOf(c.Default), textOf(c.Generated), textOf(c.OnUpdate), c.AutoIncrement, c.Comment, c.Extra,
		})
	}
	for _, s := range shadows {
		n.Shadows = append(n.Shadows, shadowNote{refer(s.name()), refer(s.of.Name), s.prefix})
	}
	for _, x := range d.Indexes {
		described := indexNote{Name: x.Name, Comment: x.Comment, Implicit: slices.Contains(d.Implicit, x.Name)}
		for _, part := range x.Columns {
			described.Prefixes = append(described.Prefixes, part.Length)
		}
		n.Indexes = append(n.Indexes, described)
	}
	for _, c := range d.Checks {
		n.Checks = append(n.Checks, checkNote{c.Name, c.CheckExpression, c.Enforced})
	}
	return json.Marshal(n)
}

// declare fills in a column from the note, if that knows it.
func (n *note) declare(ctx *sql.Context, c *Column, stored schema.Column) error {
	i := slices.IndexFunc(n.Columns, func(other columnNote) bool { return other.is(stored) })
	if i < 0 {
		return nil
	}
	described := n.Columns[i]
	declared, err := planbuilder.ParseColumnTypeString(ctx, described.Type)
	if decimal, ok := declared.(sql.DecimalType); ok {
		// The engine's type for a column would round whatever it is compared with.
		declared = types.MustCreateDecimalType(decimal.Precision(), decimal.Scale())
	}
	if err == nil && holds(stored.Type, declared) {
		c.Type, c.AutoIncrement, c.Comment, c.Extra = declared, described.AutoIncrement, described.Comment, described.Extra
		c.Default, c.Generated, c.OnUpdate = expressionOf(described.Default), expressionOf(described.Generated), expressionOf(described.OnUpdate)
	}
	return err
}

//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// database is the tables of a KiVi database whose names have a prefix. The prefix of the database kivi is empty.
type database struct {
	front        *Front
	name, prefix string
}

var (
	_ sql.TableCreator          = (*database)(nil)
	_ sql.IndexedTableCreator   = (*database)(nil)
	_ sql.TemporaryTableCreator = (*database)(nil)
	_ sql.CollatedDatabase      = (*database)(nil)
	_ sql.ViewDatabase          = (*database)(nil)
	_ sql.TableDropper          = (*database)(nil)
	_ sql.TableRenamer          = (*database)(nil)
)

func (d *database) Name() string { return d.name }

// cachedDefinition is a table's definition, with the indexes and the sizes that the planner asks for.
type cachedDefinition struct {
	*sqltable.Definition
	indexes []sql.Index

	mu          sync.Mutex
	measured    time.Time
	rows, bytes uint64
}

func (d *database) describe(ctx *sql.Context, format *row.Format, prefix string) (*cachedDefinition, error) {
	if known, ok := d.front.definitions.Load(format.ID); ok && known.(*cachedDefinition).Format.Generation == format.Generation {
		return known.(*cachedDefinition), nil
	}
	definition, err := sqltable.Define(ctx, format)
	if err != nil {
		return nil, err
	}
	definition.Name = strings.TrimPrefix(definition.Name, prefix)
	made := &cachedDefinition{Definition: definition}
	for _, path := range definition.Paths {
		made.indexes = append(made.indexes, newIndex(d.name, definition.Name, path))
	}
	d.front.definitions.Store(format.ID, made)
	return made, nil
}

// find returns nil if the session's transaction has no such table.
func (d *database) find(ctx *sql.Context, name string) (found *cachedDefinition, _ error) {
	s := sessionOf(ctx)
	tx, err := s.open()
	if err != nil {
		return nil, err
	}
	prefix := d.prefixOf(s, name)
	format, err := tx.Table(prefix + name)
	switch {
	case errors.Is(err, errs.ErrNoTable) || d.reserves(name) || s.statement.dropsTemporary && prefix == d.prefix:
		s.statement.missing = d.name + "." + name
		return found, nil
	case err != nil:
		return nil, s.fail(err)
	}
	if found, err = d.describe(ctx, format, prefix); err != nil {
		return nil, err
	}
	if err := s.checkTranscoded(found.Definition); err != nil {
		return nil, err
	}
	return found, nil
}

func (d *database) GetTableInsensitive(ctx *sql.Context, name string) (sql.Table, bool, error) {
	found, err := d.find(ctx, name)
	if found == nil {
		return nil, false, err
	}
	return newTable(d, found), true, nil
}

func (d *database) GetTableNames(ctx *sql.Context) (names []string, _ error) {
	s := sessionOf(ctx)
	tx, err := s.open()
	if err != nil {
		return nil, err
	}
	tables, err := tx.Tables()
	for _, t := range tables {
		if name, ok := d.own(t.Name); ok {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, s.fail(err)
}

// changeSchema runs a change outside any transaction. As in MySQL, the open transaction is committed first, unless the
// statement creates or drops a temporary table.
func changeSchema(ctx *sql.Context, change func() error) error {
	s := sessionOf(ctx)
	if s.readOnly() {
		return sql.ErrReadOnlyTransaction.New()
	}
	if err := s.need(auth.Admin, "changing a schema"); err != nil {
		return err
	}
	if !s.statement.temporary {
		if err := s.commit(); err != nil {
			return err
		}
		s.SetIgnoreAutoCommit(false)
	}
	err := change()
	s.statement.irrevocable = true
	if errors.Is(err, errs.ErrConflict) {
		return deadlock(err)
	}
	return coded(err)
}

// checkFree refuses a name that a table or a view has.
func (d *database) checkFree(ctx *sql.Context, name string) error {
	found, err := d.find(ctx, name)
	taken := found != nil && !found.temporary() || d.reserves(name)
	if !taken && err == nil {
		_, taken, err = d.GetViewDefinition(ctx, name)
	}
	if taken {
		return sql.ErrTableAlreadyExists.New(name)
	}
	return err
}

func (d *database) CreateTable(ctx *sql.Context, name string, columns sql.PrimaryKeySchema, collation sql.CollationID, comment string) error {
	return d.CreateIndexedTable(ctx, name, columns, sql.IndexDef{}, collation, comment)
}

func (d *database) CreateIndexedTable(ctx *sql.Context, name string, columns sql.PrimaryKeySchema, primary sql.IndexDef, collation sql.CollationID, comment string) error {
	if err := d.checkFree(ctx, name); err != nil {
		return err
	}
	if d.prefixOf(sessionOf(ctx), name) != d.prefix {
		return unsupported("creating a table that a temporary one hides")
	}
	return d.create(ctx, d.prefix+name, columns, primary.Columns, collation, comment)
}

func (d *database) create(ctx *sql.Context, stored string, columns sql.PrimaryKeySchema, key []sql.IndexColumn, collation sql.CollationID, comment string) error {
	declared := sqltable.Declaration{
		Name: stored, Key: key, Collation: cmp.Or(collation, sql.Collation_Default), Comment: comment, Counter: sqltable.NewCounter(1),
	}
	if err := cmp.Or(checkZeroDefaults(ctx, columns.Schema...), sessionOf(ctx).collateBinary(collation, columns.Schema...)); err != nil {
		return err
	}
	declared.SetColumns(columns.Schema)
	declared.SetKey(columns)
	return changeSchema(ctx, func() error {
		made, err := declared.Table()
		if err == nil {
			err = d.front.backend.CreateTable(ctx, made)
		}
		if err == nil {
			sessionOf(ctx).statement.created = made.Name
			// The database may have been dropped meanwhile.
			_, err = d.read(ctx)
		}
		return err
	})
}

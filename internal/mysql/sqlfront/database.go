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

// database is the tables of a KiVi database whose names have a prefix. The prefix is empty except in tests that need several databases.
type database struct {
	front        *Front
	name, prefix string
}

var (
	_ sql.TableCreator        = (*database)(nil)
	_ sql.IndexedTableCreator = (*database)(nil)
	_ sql.ViewDatabase        = (*database)(nil)
	_ sql.TableDropper        = (*database)(nil)
	_ sql.TableRenamer        = (*database)(nil)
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

func (d *database) describe(ctx *sql.Context, format *row.Format) (*cachedDefinition, error) {
	if known, ok := d.front.definitions.Load(format.ID); ok && known.(*cachedDefinition).Format.Generation == format.Generation {
		return known.(*cachedDefinition), nil
	}
	definition, err := sqltable.Define(ctx, format)
	if err != nil {
		return nil, err
	}
	definition.Name = strings.TrimPrefix(definition.Name, d.prefix)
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
	if err != nil || strings.EqualFold(d.prefix+name, systemTable) {
		return nil, err
	}
	format, err := tx.Table(d.prefix + name)
	if err == nil {
		return d.describe(ctx, format)
	}
	if !errors.Is(err, errs.ErrNoTable) {
		return nil, s.fail(err)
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
		if name, ok := strings.CutPrefix(t.Name, d.prefix); ok && t.Name != systemTable {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, s.fail(err)
}

// changeSchema runs a change outside any transaction. As in MySQL, the open transaction is committed first.
func changeSchema(ctx *sql.Context, change func() error) error {
	s := sessionOf(ctx)
	if s.readOnly() {
		return sql.ErrReadOnlyTransaction.New()
	}
	if err := s.need(auth.Admin, "changing a schema"); err != nil {
		return err
	}
	if err := s.commit(); err != nil {
		return err
	}
	s.SetIgnoreAutoCommit(false)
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
	taken := found != nil || strings.EqualFold(d.prefix+name, systemTable)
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
	declared := sqltable.Declaration{
		Name: d.prefix + name, Key: primary.Columns, Collation: cmp.Or(collation, sql.Collation_Default), Comment: comment, Counter: sqltable.NewCounter(1),
	}
	declared.SetColumns(columns.Schema)
	declared.SetKey(columns)
	if err := d.checkFree(ctx, name); err != nil {
		return err
	}
	return changeSchema(ctx, func() error {
		made, err := declared.Table()
		if err == nil {
			err = d.front.backend.CreateTable(ctx, made)
		}
		if err == nil {
			sessionOf(ctx).statement.created = made.Name
		}
		return err
	})
}

func (d *database) DropTable(ctx *sql.Context, name string) error {
	found, err := d.find(ctx, name)
	if found == nil {
		return cmp.Or(err, error(sql.ErrTableNotFound.New(name)))
	}
	return changeSchema(ctx, func() error {
		if err := d.front.dropStored(ctx, found.Format); err != nil {
			return err
		}
		d.front.definitions.Delete(found.Format.ID)
		d.front.dropCounter(ctx, found.Definition)
		return nil
	})
}

func (d *database) RenameTable(ctx *sql.Context, name, newName string) error {
	if !strings.EqualFold(name, newName) {
		if err := d.checkFree(ctx, newName); err != nil {
			return err
		}
	}
	return changeSchema(ctx, func() error { return d.front.db.RenameTable(ctx, d.prefix+name, d.prefix+newName) })
}

package kivi

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

// The methods of this file change a schema while transactions go on, and none rewrites a row. A transaction
// that has begun keeps the schema that it had, and gets ErrConflict if it then commits a write to that table.

func (db *DB) alter(ctx context.Context, change schema.Change) error {
	if err := db.check(ctx); err != nil {
		return err
	}
	return db.backend().Alter(ctx, change)
}

// CreateIndex adds an index, and returns when it has every row. Writers go on meanwhile. If a unique
// index meets two equal rows it fails with [ErrDuplicateKey]; after any failure but [ErrCommitUnknown] there is no index.
func (db *DB) CreateIndex(ctx context.Context, table string, index Index) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.AddIndex, Name: index.Name, Columns: index.Columns, Unique: index.Unique})
}

// DropIndex removes an index. Its space comes back once no snapshot can read it.
func (db *DB) DropIndex(ctx context.Context, table, name string) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.DropIndex, Name: name})
}

// AddColumn adds a last column, which is NULL in the rows that are there.
func (db *DB) AddColumn(ctx context.Context, table string, column Column) error {
	if column.NotNull {
		return fmt.Errorf("table %q: the new column %q can't be NOT NULL, since it starts as NULL in every row", table, column.Name)
	}
	t, err := column.valueType(table)
	if err != nil {
		return err
	}
	return db.alter(ctx, schema.Change{Table: table, Action: schema.AddColumn, Name: column.Name, Type: t})
}

// DropColumn removes a column that neither the key, an index nor the expiry has. Its space comes back
// as leaves are rewritten, or at [DB.Compact], once no snapshot can read it.
func (db *DB) DropColumn(ctx context.Context, table, name string) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.DropColumn, Name: name})
}

// RenameColumn gives a column another name, in the key, the indexes and the expiry too.
func (db *DB) RenameColumn(ctx context.Context, table, name, newName string) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.RenameColumn, Name: name, NewName: newName})
}

// RenameTable gives a table another name.
func (db *DB) RenameTable(ctx context.Context, name, newName string) error {
	return db.alter(ctx, schema.Change{Table: name, Action: schema.RenameTable, NewName: newName})
}

// SetExpiry replaces the expiry of a table's rows.
func (db *DB) SetExpiry(ctx context.Context, table string, expiry Expiry) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.SetExpiry, Name: expiry.Column, After: expiry.After})
}

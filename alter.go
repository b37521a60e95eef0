package kivi

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

// The methods of this file change a schema while transactions go on, and none rewrites a row. A transaction keeps the schemas
// that it began with, and fails with ErrConflict if it commits a write to a table that has changed since.

func (db *DB) alter(ctx context.Context, change schema.Change) error {
	if err := db.check(ctx); err != nil {
		return err
	}
	return db.backend().Alter(ctx, change)
}

// CreateIndex adds an index, and returns when it covers every row. Writers go on meanwhile. A unique index fails with
// [ErrDuplicateKey] if two rows have equal values. After any error but [ErrCommitUnknown] there is no index.
func (db *DB) CreateIndex(ctx context.Context, table string, index Index) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.AddIndex, Name: index.Name, Columns: index.Columns, Unique: index.Unique})
}

// DropIndex removes an index. Its space is freed once no snapshot can read it.
func (db *DB) DropIndex(ctx context.Context, table, name string) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.DropIndex, Name: name})
}

// AddColumn adds a column after the last one, or fails with [ErrExists]. The existing rows have its default, or NULL if it has none, so it
// can be NotNull only with a default. With one, a running program's [Txn.Insert] and [Txn.Put] also go on working.
func (db *DB) AddColumn(ctx context.Context, table string, column Column) error {
	t, err := column.valueType(table)
	if err != nil {
		return err
	}
	return db.alter(ctx, schema.Change{
		Table: table, Action: schema.AddColumn, Name: column.Name, Type: t, NotNull: column.NotNull, Default: schema.NewDefault(column.Default),
	})
}

// DropColumn removes a column, unless the key, an index or the expiry uses it. Once no snapshot can read the
// column, its space is freed as rows are rewritten, or at [DB.Compact].
func (db *DB) DropColumn(ctx context.Context, table, name string) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.DropColumn, Name: name})
}

// RenameColumn renames a column. The key, the indexes and the expiry follow the new name.
func (db *DB) RenameColumn(ctx context.Context, table, name, newName string) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.RenameColumn, Name: name, NewName: newName})
}

// RenameTable gives a table another name.
func (db *DB) RenameTable(ctx context.Context, name, newName string) error {
	return db.alter(ctx, schema.Change{Table: name, Action: schema.RenameTable, NewName: newName})
}

// SetExpiry replaces the rule by which a table's rows expire. The zero Expiry turns it off.
func (db *DB) SetExpiry(ctx context.Context, table string, expiry Expiry) error {
	return db.alter(ctx, schema.Change{Table: table, Action: schema.SetExpiry, Name: expiry.Column, After: expiry.After})
}

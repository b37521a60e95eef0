package kivi

import (
	"context"
	"database/sql/driver"
	"fmt"
	"reflect"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// maxQueryBytes lets a parameter be as large as a row.
const maxQueryBytes = 2 * row.MaxBytes

var errLargeQuery = fmt.Errorf("%w: the query and its parameters pass %d bytes", ErrTooLarge, maxQueryBytes)

// Query runs a SELECT where its rows are. Each ? in sql stands for the next of args, and a slice is a list for IN (?). The result
// includes this transaction's writes so far.
//
// Query also takes what [Txn.Exec] takes. The writes are then made before Query returns, and the result is the rows of RETURNING, or else
// the number of rows changed.
func (tx *Txn) Query(sql string, args ...any) (*Rows, error) {
	values, err := tx.startStatement(sql, args)
	if err != nil {
		return nil, err
	}
	columns, stream, err := tx.backend.Query(sql, values)
	if err != nil {
		return nil, err
	}
	return tx.newRows(columns, stream), nil
}

// Exec runs INSERT, UPDATE or DELETE, with args as for [Txn.Query], and returns the number of rows changed. A statement does not see its own
// writes. One that fails leaves the transaction as it was, and that can go on unless the error is [ErrConflict].
func (tx *Txn) Exec(sql string, args ...any) (int64, error) {
	values, err := tx.startStatement(sql, args)
	if err != nil {
		return 0, err
	}
	return tx.backend.Exec(sql, values)
}

func (tx *Txn) startStatement(sql string, args []any) ([]value.Value, error) {
	if err := tx.check(); err != nil {
		return nil, err
	}
	if !tx.readOnly && sqlparse.StartsWith(sql, "INSERT", "WITH") {
		// The node numbers the rows that it inserts, and the rows that this DB numbers later should follow them.
		tx.db.handle().RowIDs().Discard()
	}
	return parameters(sql, args)
}

// Exec is [Txn.Exec] in a transaction of its own, which it retries as [DB.Update] does. It also runs CREATE, ALTER and DROP of tables and
// indexes, which are not part of any transaction.
func (db *DB) Exec(ctx context.Context, sql string, args ...any) (changed int64, err error) {
	if sqlparse.IsDefinition(sql) {
		return db.define(ctx, sql, args)
	}
	err = db.Update(ctx, func(tx *Txn) (err error) {
		changed, err = tx.Exec(sql, args...)
		return err
	})
	if err != nil {
		return 0, err
	}
	return changed, nil
}

func (db *DB) define(ctx context.Context, sql string, args []any) (int64, error) {
	if err := db.check(ctx); err != nil {
		return 0, err
	}
	values, err := parameters(sql, args)
	if err != nil {
		return 0, err
	}
	defer db.handle().RowIDs().Discard()
	return db.backend().Define(ctx, backend.Definition{SQL: sql, Args: values, After: db.handle().LastCommit()})
}

// parameters converts the arguments of a statement to values that share no memory with them.
func parameters(sql string, args []any) ([]value.Value, error) {
	values, room := make([]value.Value, len(args)), maxQueryBytes-len(sql)
	for i, arg := range args {
		v, err := parameter(arg, room)
		if room -= len(v.Data); room < 0 {
			err = errLargeQuery
		}
		if err != nil {
			return nil, fmt.Errorf("parameter %d: %w", i+1, err)
		}
		values[i] = v.Clone()
	}
	return values, nil
}

// parameter converts one argument. It gives up on a slice whose strings pass room bytes.
func parameter(arg any, room int) (value.Value, error) {
	switch arg.(type) {
	case int, int64, string:
		return value.Of(arg)
	}
	list := reflect.ValueOf(arg)
	if _, valuer := arg.(driver.Valuer); valuer || list.Kind() != reflect.Slice || list.Type().Elem().Kind() == reflect.Uint8 {
		return value.Of(arg)
	}
	var elements []value.Value
	for i := range list.Len() {
		v, err := value.Of(list.Index(i).Interface())
		if err != nil {
			return v, fmt.Errorf("element %d: %w", i+1, err)
		}
		if room -= 8 + len(v.Data); room < 0 {
			return v, errLargeQuery
		}
		elements = append(elements, v)
	}
	return value.OfList(elements), nil
}

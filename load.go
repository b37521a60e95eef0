package kivi

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Load inserts all the rows of records in one transaction of its own, and returns their number. It is fastest for rows in key
// order. It consumes records, and so does not retry after [ErrConflict]. The caller still releases records.
//
// Fields are matched to columns by name: a column without a field has its default or is NULL, and a field without a column is an error.
// A value is converted to its column's type exactly, or refused with an error that names its row, counted from 1. A String column
// also takes integers, decimals, times of day and durations as text, and lists, maps and structs as JSON.
func (db *DB) Load(ctx context.Context, table string, records array.RecordReader) (rows int64, err error) {
	return db.load(ctx, records, func(tx *Txn) (*row.Format, error) { return tx.table(table, true) })
}

// CreateTableFrom adds a table and fills it as [DB.Load] does. The table and
// its rows appear together or not at all, even after a crash.
func (db *DB) CreateTableFrom(ctx context.Context, s Schema, records array.RecordReader) (rows int64, err error) {
	table, err := s.table()
	if err != nil {
		return 0, err
	}
	return db.load(ctx, records, func(tx *Txn) (*row.Format, error) { return tx.backend.Create(table, 0) })
}

func (db *DB) load(ctx context.Context, records array.RecordReader, table func(*Txn) (*row.Format, error)) (int64, error) {
	if records == nil {
		return 0, errors.New("there are no records to load: the reader is nil")
	}
	tx, err := db.begin(ctx, TxnOptions{}, backend.TxnOptions{Deferred: true})
	if err != nil {
		return 0, err
	}
	defer tx.rollback()
	l := loader{tx: tx}
	if l.table, err = table(tx); err != nil {
		return 0, err
	}
	if err = l.copy(records); err == nil {
		err = tx.Commit()
	}
	if err != nil {
		return 0, err
	}
	return l.rows, nil
}

type loader struct {
	tx    *Txn
	table *row.Format
	// fields has the index of the Arrow field for each visible column, or -1.
	fields []int
	rows   int64
}

func (l *loader) copy(records array.RecordReader) error {
	columns, err := l.match(records.Schema())
	if err != nil {
		return err
	}
	batches := arrowconv.NewBatches(records, columns)
	for {
		b, err := batches.Next()
		if b == nil {
			return err
		}
		if err := l.insert(b); err != nil {
			return err
		}
		l.rows += int64(b.Len)
	}
}

// match sets l.fields, and returns the column of each Arrow field.
func (l *loader) match(s *arrow.Schema) (columns []schema.Column, _ error) {
	if s == nil {
		return nil, errors.New("the records have no schema")
	}
	t := l.table
	l.fields = slices.Repeat([]int{-1}, len(t.Visible()))
	for i, field := range s.Fields() {
		position := t.Find(field.Name)
		if position < 0 || position >= len(l.fields) {
			return nil, fmt.Errorf("table %q has no column for the field %q", t.Name, field.Name)
		}
		if l.fields[position] >= 0 {
			return nil, columnError(t, position, errors.New("two fields have its name"))
		}
		l.fields[position], columns = i, append(columns, t.Columns[position])
	}
	for position, field := range l.fields {
		if err := l.nullError(position); field < 0 && err != nil && t.Columns[position].DefaultValue().IsNull() {
			return nil, columnError(t, position, fmt.Errorf("no field has its name, and %w", err))
		}
	}
	return columns, nil
}

// nullError returns why a column refuses NULL, if it does.
func (l *loader) nullError(position int) error {
	switch {
	case slices.Contains(l.table.Key, position):
		return errNullKey
	case l.table.Columns[position].NotNull:
		return errNull
	default:
		return nil
	}
}

// insert takes a batch that has a vector for each field.
func (l *loader) insert(fields *vector.Batch) error {
	if err := l.tx.check(); err != nil {
		return err
	}
	b := vector.NewBatch(l.table.Columns)
	b.Len = fields.Len
	for position, field := range l.fields {
		v := &b.Columns[position]
		if field < 0 {
			*v = l.table.Defaults(position, b.Len)
			continue
		}
		*v = fields.Columns[field]
		if err := l.nullError(position); err != nil && v.Nulls.Next(0) >= 0 {
			return l.rowError(v.Nulls.Next(0), l.table.Columns[position].Name, err)
		}
	}
	if l.table.HiddenKey {
		ids := &b.Columns[len(l.fields)]
		ids.Len, ids.Ints = b.Len, make([]int64, b.Len)
		if err := l.tx.db.handle().RowIDs().Fill(l.tx.ctx, l.tx.db.backend(), ids.Ints); err != nil {
			return err
		}
	}
	accepted, err := l.tx.backend.Load(l.table, b)
	if err != nil && accepted >= 0 {
		return l.rowError(accepted, "", err)
	}
	return err
}

func (l *loader) rowError(inBatch int, column string, cause error) error {
	return &arrowconv.RowError{Row: l.rows + int64(inBatch) + 1, Column: column, Err: cause}
}

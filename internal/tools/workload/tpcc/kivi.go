package tpcc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

const indexName = "second"

// KiVi is a [Store] that uses only the public API.
type KiVi struct {
	DB *kivi.DB
	// Prefix starts the name of each table.
	Prefix    string
	Isolation kivi.Isolation
}

// Load implements [Store].
func (k KiVi) Load(ctx context.Context, t *Table, rows iter.Seq[Row]) error {
	schema := kivi.Schema{Name: k.Prefix + t.Name}
	for i, c := range t.Columns {
		column := kivi.Column{Name: c.Name, Type: kivi.Int64, NotNull: true}
		if c.Text {
			column.Type = kivi.String
		}
		if schema.Columns = append(schema.Columns, column); i < t.Key {
			schema.Key = append(schema.Key, c.Name)
		}
	}
	if t.Index != nil {
		schema.Indexes = []kivi.Index{{Name: indexName}}
		for _, c := range t.Index {
			schema.Indexes[0].Columns = append(schema.Indexes[0].Columns, t.Columns[c].Name)
		}
	}
	return testbed.Fill(ctx, k.DB, schema, rows)
}

// Run implements [Store].
func (k KiVi) Run(ctx context.Context, readOnly bool, fn func(Txn) error) error {
	return k.DB.Run(ctx, kivi.TxnOptions{ReadOnly: readOnly, Isolation: k.Isolation}, func(inner *kivi.Txn) error {
		tx := &kiviTxn{inner: inner, prefix: k.Prefix, locking: k.Isolation == kivi.Locking}
		err := fn(tx)
		return cmp.Or(tx.err, err)
	})
}

type kiviTxn struct {
	inner   *kivi.Txn
	prefix  string
	locking bool
	reads   []func() error
	values  []any
	// err is the first failure.
	err error
}

func (tx *kiviTxn) fail(err error) { tx.err = cmp.Or(tx.err, err) }

// valuesOf returns the leading cells of a row, until the next call.
func (tx *kiviTxn) valuesOf(t *Table, cells Row) []any {
	tx.values = tx.values[:0]
	for i, cell := range cells {
		tx.values = append(tx.values, t.Columns[i].Value(cell))
	}
	return tx.values
}

// decode takes every column of a row that will be updated, since that writes it whole.
func decode(v *View, from kivi.Row) Row {
	row := v.Table.newRow()
	for i, c := range v.Table.Columns {
		if !c.Text {
			row[i].Int = from.Int64(i)
		} else if v.Writes != nil || slices.Contains(v.Reads, Column(i)) {
			row[i].Text = from.Text(i)
		}
	}
	return row
}

// locks reports whether the rows of a view are locked as they are read.
func (tx *kiviTxn) locks(v *View) bool { return tx.locking && (v.Writes != nil || v.Deletes) }

// lockScanned reads rows again with their locks, since a scan takes none for writing.
func (tx *kiviTxn) lockScanned(v *View, rows []Row) error {
	for i, scanned := range rows {
		row, err := tx.inner.GetForUpdate(tx.prefix+v.Table.Name, tx.valuesOf(v.Table, scanned[:v.Table.Key])...)
		if errors.Is(err, kivi.ErrNotFound) {
			return fmt.Errorf("%w: a row of %s was deleted before its lock came", kivi.ErrConflict, v.Table.Name)
		} else if err != nil {
			return err
		}
		rows[i] = decode(v, row)
	}
	return nil
}

func (tx *kiviTxn) Get(v *View, into *[]Row, keys ...Row) {
	name, get := tx.prefix+v.Table.Name, tx.inner.Get
	if tx.locks(v) {
		get = tx.inner.GetForUpdate
	} else {
		for _, key := range keys {
			tx.fail(tx.inner.Prefetch(name, tx.valuesOf(v.Table, key)...))
		}
	}
	tx.reads = append(tx.reads, func() error {
		*into = make([]Row, len(keys))
		for i, key := range keys {
			if row, err := get(name, tx.valuesOf(v.Table, key)...); err == nil {
				(*into)[i] = decode(v, row)
			} else if !errors.Is(err, kivi.ErrNotFound) {
				return err
			}
		}
		return nil
	})
}

func (tx *kiviTxn) Scan(v *View, into *[]Row, from Row, to testbed.Cell) {
	r := kivi.Range{Reverse: v.Reverse, Limit: v.Limit}
	if v.ByIndex {
		r.Index = indexName
	}
	for i, c := range v.Order()[:len(from)] {
		r.From = append(r.From, v.Table.Columns[c].Value(from[i]))
		if r.To = append(r.To, r.From[i]); i == len(from)-1 {
			r.To[i] = v.Table.Columns[c].Value(to)
		}
	}
	tx.reads = append(tx.reads, func() error {
		*into = nil
		err := tx.scan(v, r, func(row Row) { *into = append(*into, row) })
		if err == nil && tx.locks(v) {
			return tx.lockScanned(v, *into)
		}
		return err
	})
}

var _ streamer = (*kiviTxn)(nil)

func (tx *kiviTxn) each(v *View, visit func(Row)) error { return tx.scan(v, kivi.Range{}, visit) }

func (tx *kiviTxn) scan(v *View, r kivi.Range, visit func(Row)) error {
	rows, err := tx.inner.Scan(tx.prefix+v.Table.Name, r)
	if err != nil {
		return err
	}
	for rows.Next() {
		visit(decode(v, rows.Row()))
	}
	return rows.Err()
}

func (tx *kiviTxn) Wait() error {
	for i := 0; i < len(tx.reads) && tx.err == nil; i++ {
		tx.err = tx.reads[i]()
	}
	tx.reads = tx.reads[:0]
	return tx.err
}

func (tx *kiviTxn) Insert(t *Table, rows ...Row) {
	name := tx.prefix + t.Name
	for _, row := range rows {
		tx.fail(tx.inner.Put(name, tx.valuesOf(t, row)...))
	}
}

func (tx *kiviTxn) Update(v *View, rows ...Row) { tx.Insert(v.Table, rows...) }

func (tx *kiviTxn) Delete(t *Table, keys ...Row) {
	for _, key := range keys {
		tx.fail(tx.inner.Delete(tx.prefix+t.Name, tx.valuesOf(t, key)...))
	}
}

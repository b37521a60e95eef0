package tpcc

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/bench/site"
)

const indexName = "second"

// KiVi is a [Store] that uses only the public API.
type KiVi struct {
	DB *kivi.DB
	// Prefix starts the name of each table.
	Prefix string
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
	return site.Fill(ctx, k.DB, schema, rows)
}

// Run implements [Store].
func (k KiVi) Run(ctx context.Context, readOnly bool, fn func(Txn) error) error {
	return k.DB.Run(ctx, kivi.TxnOptions{ReadOnly: readOnly}, func(inner *kivi.Txn) error {
		tx := &kiviTxn{inner: inner, prefix: k.Prefix}
		err := fn(tx)
		return cmp.Or(tx.err, err)
	})
}

type kiviTxn struct {
	inner  *kivi.Txn
	prefix string
	reads  []func() error
	values []any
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

func (tx *kiviTxn) Get(v *View, into *[]Row, keys ...Row) {
	name := tx.prefix + v.Table.Name
	for _, key := range keys {
		tx.fail(tx.inner.Prefetch(name, tx.valuesOf(v.Table, key)...))
	}
	tx.reads = append(tx.reads, func() error {
		*into = make([]Row, len(keys))
		for i, key := range keys {
			if row, err := tx.inner.Get(name, tx.valuesOf(v.Table, key)...); err == nil {
				(*into)[i] = decode(v, row)
			} else if !errors.Is(err, kivi.ErrNotFound) {
				return err
			}
		}
		return nil
	})
}

func (tx *kiviTxn) Scan(v *View, into *[]Row, from Row, to site.Cell) {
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
		rows, err := tx.inner.Scan(tx.prefix+v.Table.Name, r)
		if err != nil {
			return err
		}
		for *into = nil; rows.Next(); {
			*into = append(*into, decode(v, rows.Row()))
		}
		return rows.Err()
	})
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

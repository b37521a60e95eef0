package kv

import (
	"context"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

const table = "records"

var schema = kivi.Schema{Name: table, Key: []string{"id"}, Columns: []kivi.Column{
	{Name: "id", Type: kivi.Int64}, {Name: "number", Type: kivi.Int64}, {Name: "count", Type: kivi.Int64},
	{Name: "amount", Type: kivi.Float64}, {Name: "note", Type: kivi.String},
}}

type kiviStore struct{ *kivi.DB }

func openKiVi(dir string, memoryBytes int64) (store, error) {
	db, err := engine.Open(dir, engine.Options{MemoryBytes: memoryBytes})
	if err != nil {
		return nil, err
	}
	tables, err := db.Tables(context.Background())
	if err == nil && len(tables) == 0 {
		err = db.CreateTable(context.Background(), schema)
	}
	return kiviStore{db}, err
}

func (s kiviStore) put(records []record) error {
	return s.Update(context.Background(), func(tx *kivi.Txn) (err error) {
		for i := 0; i < len(records) && err == nil; i++ {
			r := &records[i]
			err = tx.Put(table, r.id, r.number, r.count, r.amount, r.note[:])
		}
		return err
	})
}

func (r *record) readNumbers(row kivi.Row) {
	r.id, r.number, r.count, r.amount = row.Int64(0), row.Int64(1), row.Int64(2), row.Float64(3)
}

func (s kiviStore) get(id int64, into *record) error {
	return s.View(context.Background(), func(tx *kivi.Txn) error {
		row, err := tx.Get(table, id)
		into.readNumbers(row)
		copy(into.note[:], row.Text(4))
		return err
	})
}

func (s kiviStore) scan(from int64, into []record) (n int, err error) {
	err = s.View(context.Background(), func(tx *kivi.Txn) error {
		rows, err := tx.Scan(table, kivi.Range{From: []any{from}, Limit: len(into)})
		if err != nil {
			return err
		}
		for ; rows.Next(); n++ {
			into[n].readNumbers(rows.Row())
		}
		return rows.Err()
	})
	return n, err
}

func (s kiviStore) increment(id int64) error {
	return s.Update(context.Background(), func(tx *kivi.Txn) error {
		row, err := tx.Get(table, id)
		if err != nil {
			return err
		}
		return tx.Put(table, id, row.Int64(1), row.Int64(2)+1, row.Float64(3), row.Text(4))
	})
}

// quiesce compacts, since an idle store rewrites every leaf that has deltas, only more slowly.
func (s kiviStore) quiesce() error { return s.compact() }

func (s kiviStore) compact() error { return s.Compact(context.Background()) }

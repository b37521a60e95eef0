package fuzz

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// recordsOf returns rows as Arrow, in batches of some size unless that is zero. It leaves out the last columns if all rows have
// their defaults there.
func recordsOf(t *script.Table, rows []script.Row, size int) array.RecordReader {
	width := 1
	for _, row := range rows {
		width = max(width, len(t.WithoutDefaults(row)))
	}
	columns := make([]schema.Column, width)
	for i, c := range t.Columns[:width] {
		columns[i] = schema.Column{Name: c.Name, Type: t.Type(i)}
	}
	var batches vector.Batches
	for rows := range slices.Chunk(rows, cmp.Or(size, len(rows))) {
		b := vector.NewBatch(columns)
		for _, row := range rows {
			for i, v := range row[:width] {
				b.Columns[i].Append(v)
			}
		}
		b.Len, batches = len(rows), append(batches, b)
	}
	return arrowconv.NewReader(columns, &batches)
}

func (r *runner) load(s *script.Step) error {
	_, err := r.loadBy(s, func(records array.RecordReader) (int64, error) {
		return r.harness.DB.Load(r.ctx, s.Table.Name, records)
	})
	return err
}

// createLoaded creates a table from a load. If the load is rightly refused, it creates an empty table, which checks that the name is free.
func (r *runner) createLoaded(s *script.Step) error {
	db, declared := r.harness.DB, s.Table.Schema(r.started)
	r.model.Create(s.Table, true)
	loaded, err := r.loadBy(s, func(records array.RecordReader) (int64, error) { return db.CreateTableFrom(r.ctx, declared, records) })
	if loaded || err != nil {
		return err
	}
	return db.CreateTable(r.ctx, declared)
}

func (r *runner) loadBy(s *script.Step, call func(array.RecordReader) (int64, error)) (loaded bool, _ error) {
	t, tx := r.model.Table(s.Table.ID), r.model.BeginLoad()
	defer tx.Rollback()
	var refusal error
	for _, row := range s.Rows {
		key := r.model.KeyOf(t, row)
		if refusal = tx.Refusal(t, key, row); tx.Get(t, key) != nil {
			refusal = kivi.ErrDuplicateKey
		}
		if refusal != nil {
			break
		}
		tx.Write(t, key, row)
	}
	records := recordsOf(t, s.Rows, s.Batch)
	defer records.Release()
	var count int64
	outcome := r.inTurn(func() (err error) {
		count, err = call(records)
		return err
	})
	if refusal != nil {
		r.counters.add("load refused", 1)
		return false, expect(outcome, refusal)
	}
	if lost, err := r.judge(tx.CommitVerdict(), outcome); lost || err != nil {
		return false, err
	}
	if count != int64(len(s.Rows)) {
		return false, fmt.Errorf("it counts %d of %d rows", count, len(s.Rows))
	}
	tx.Commit()
	r.counters.add("rows loaded", len(s.Rows))
	return true, r.publish()
}

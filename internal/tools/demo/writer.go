package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// A writer swaps the values of two random rows, again and again.
type writer struct {
	db     *kivi.DB
	schema kivi.Schema
	rows   int64

	commits []commit
	// shift is how far its commits have changed the table's placement sum.
	shift uint64
}

// run stops between transactions, so that the outcome of each one is known.
func (w *writer) run(ctx context.Context, start time.Time, stop *atomic.Bool) error {
	for !stop.Load() {
		began := time.Now()
		if err := w.swap(ctx, 1+rand.Int64N(w.rows), 1+rand.Int64N(w.rows)); err != nil {
			return fmt.Errorf("a writer failed: %w", err)
		}
		w.commits = append(w.commits, commit{at: time.Since(start), latency: time.Since(began)})
	}
	return nil
}

// swap gives each of two rows all the values of the other but its key.
func (w *writer) swap(ctx context.Context, a, b int64) error {
	var shift uint64
	values, args := make([]value.Value, len(w.schema.Columns)), make([]any, len(w.schema.Columns))
	err := w.db.Update(ctx, func(tx *kivi.Txn) (err error) {
		var rows [2]kivi.Row
		for i, key := range []int64{a, b} {
			if rows[i], err = tx.Get(w.schema.Name, key); err != nil {
				return err
			}
		}
		shift = 0
		for i, key := range []int64{b, a} {
			if err := readRow(values, w.schema.Columns, rows[i]); err != nil {
				return err
			}
			shift -= hashRow(values)
			values[0] = value.OfInt(key)
			shift += hashRow(values)
			for c := range args {
				args[c] = rows[i].Value(c)
			}
			args[0] = key
			if err := tx.Put(w.schema.Name, args...); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		w.shift += shift
	}
	return err
}

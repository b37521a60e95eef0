//go:build unix

package chaos

import (
	"context"
	"errors"
	"time"

	"github.com/kivi-engine/kivi"
)

const (
	// expiring has rows that live for lifetime. A clock that is an hour off would delete them early, or keep them.
	expiring = "expiring"
	lifetime = 30 * time.Minute
	// The row living has half its life left, and overdue has none.
	living, overdue = 0, 1
)

func createExpiring(ctx context.Context, db *kivi.DB) error {
	return db.CreateTable(ctx, kivi.Schema{
		Name: expiring, Key: []string{"k"}, Expiry: kivi.Expiry{Column: "born", After: lifetime},
		Columns: []kivi.Column{{Name: "k", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}, {Name: "born", Type: kivi.Timestamp}},
	})
}

// skew makes a clock jump, and jump back. Rows must expire at the right time meanwhile.
func (f *fault) skew(ctx context.Context, wrongBy time.Duration) error {
	if _, err := ask[none](ctx, f.process(f.victim), "SetClock", wrongBy); err != nil {
		return err
	}
	db := f.load.dbs[f.victim]
	err := f.insist(ctx, "rows that expire", func(ctx context.Context) error {
		return db.Run(ctx, strict, func(tx *kivi.Txn) error {
			return errors.Join(tx.Put(expiring, living*stride, 0, time.Now().Add(-lifetime/2)), tx.Put(expiring, overdue*stride, 0, time.Now().Add(-lifetime)))
		})
	})
	if err != nil {
		return err
	}
	if err := errors.Join(f.last(ctx), f.awaitExpiry(ctx, db)); err != nil {
		return err
	}
	f.note("setting the clock right")
	if _, err := ask[none](ctx, f.process(f.victim), "SetClock", time.Duration(0)); err != nil {
		return err
	}
	// Harm from the jump back needs a moment to show.
	sleep(ctx, 500*time.Millisecond)
	return f.awaitExpiry(ctx, db)
}

func (f *fault) awaitExpiry(ctx context.Context, db *kivi.DB) error {
	return f.insist(ctx, "the overdue row to expire", func(ctx context.Context) error {
		return db.View(ctx, func(tx *kivi.Txn) error {
			found, err := collect(tx.Scan(expiring, kivi.Range{}))
			if _, lives := found[living]; err == nil && !lives {
				return wrong("a row has expired %v early", lifetime/2)
			}
			if err == nil && len(found) > 1 {
				return errors.New("it is still there")
			}
			return err
		})
	})
}

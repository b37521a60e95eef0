package behaviour

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const (
	accounts = 400
	// Each account starts with its id.
	bankTotal = accounts * (accounts - 1) / 2
)

func transfer(tx *kivi.Txn, from, to int) error {
	for id, change := range map[int]int64{from: -7, to: 7} {
		row, err := tx.Get("bank", id)
		if err != nil {
			return err
		}
		if err := tx.Put("bank", id, row.Int64(1)+change); err != nil {
			return err
		}
	}
	return nil
}

// audit checks the total by a query and by a scan. It must never need a second try.
func audit(ctx context.Context, db *kivi.DB) error {
	tx, err := db.Begin(ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	summed, sumErr := collect(tx.Query("SELECT count(*), sum(n) FROM bank"))
	scanned, scanErr := collect(tx.Scan("bank", kivi.Range{Reverse: true}))
	if err := errors.Join(sumErr, scanErr, tx.Rollback()); err != nil {
		return err
	}
	total := int64(0)
	for _, row := range scanned {
		total += row[1].(int64)
	}
	if got, want := fmt.Sprint(summed, len(scanned), total), fmt.Sprint(ints(2, accounts, bankTotal), accounts, bankTotal); got != want {
		return fmt.Errorf("the audit found %s, want %s", got, want)
	}
	return nil
}

// shuffle makes one split, merge or move.
func (d *deployment) shuffle(rng *rand.Rand, table string) error {
	partitions, err := d.Partitions(d.ctx, table)
	if err != nil {
		return err
	}
	i := rng.IntN(len(partitions))
	switch p, choice := partitions[i], rng.IntN(4); {
	case choice == 0 && i+1 < len(partitions):
		return d.Merge(d.ctx, p.ID)
	case choice == 1 && p.Rows > 100 || len(partitions) == 1:
		return d.Split(d.ctx, p.ID)
	default:
		return d.Move(d.ctx, p.ID, d.elsewhere(p))
	}
}

func TestTransfersKeepTheirTotalThroughSplitsAndMoves(t *testing.T) {
	everywhere(t, flushOften, func(d *deployment) {
		d.create("bank", accounts)
		check.OK(d, d.Compact(d.ctx))
		dbs := []*kivi.DB{d.DB}
		for _, n := range d.nodes {
			dbs = append(dbs, n.DB())
		}
		var commits atomic.Int64
		var done atomic.Bool
		work, ctx := errgroup.WithContext(d.ctx)
		repeat := func(step func() error) {
			work.Go(func() (err error) {
				for err == nil && !done.Load() {
					err = step()
				}
				return err
			})
		}
		const writers = 6
		for w := range writers {
			rng, db := rand.New(rand.NewPCG(uint64(w), 0)), dbs[w%len(dbs)]
			repeat(func() error {
				from := rng.IntN(accounts)
				defer commits.Add(1)
				return db.Update(ctx, func(tx *kivi.Txn) error { return transfer(tx, from, (from+1+rng.IntN(accounts-1))%accounts) })
			})
		}
		for _, db := range dbs {
			repeat(func() error {
				// An audit of local partitions never waits, and two of those would leave no core to poll the network.
				time.Sleep(time.Millisecond)
				return audit(ctx, db)
			})
		}
		rng, shuffles := rand.New(rand.NewPCG(1, 1)), 0
		repeat(func() error {
			if shuffles++; shuffles > 30 && commits.Load() > 1000 {
				done.Store(true)
			}
			return d.shuffle(rng, "bank")
		})
		check.OK(d, work.Wait())
		d.restart()
		check.OK(d, audit(d.ctx, d.DB))
	})
}

func TestNoWriterFailsBecauseOfASplitOrAMove(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		const writers = 4
		d.create("t", 400)
		check.OK(d, d.Compact(d.ctx))
		var done atomic.Bool
		var work errgroup.Group
		counts := make([]int64, writers)
		for w := range writers {
			// Each has a key of its own, and no retry hides a conflict.
			work.Go(func() error {
				for ; !done.Load(); counts[w]++ {
					tx, err := d.Begin(d.ctx, kivi.TxnOptions{})
					if err != nil {
						return err
					}
					row, err := tx.Get("t", w*100)
					if err := errors.Join(err, tx.Put("t", w*100, row.Int64(1)+1), tx.Commit()); err != nil {
						return err
					}
				}
				return nil
			})
		}
		rng := rand.New(rand.NewPCG(2, 2))
		var err error
		for i := 0; i < 30 && err == nil; i++ {
			err = d.shuffle(rng, "t")
		}
		done.Store(true)
		check.OK(d, errors.Join(err, work.Wait()))
		check.Equal(d, d.query("SELECT n - id FROM t WHERE id % 100 = 0"), ints(1, counts...))
	})
}

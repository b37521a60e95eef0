package behaviour

import (
	"context"
	"errors"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestFirstUpdaterWins(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 4)
		d.spread("t")

		// The first is still active.
		first, second := d.begin(), d.begin()
		check.OK(d, first.Put("t", 3, 30))
		check.OK(d, second.Put("t", 0, -1))
		check.Is(d, second.Delete("t", 3), kivi.ErrConflict, `"t"`, "(3)")
		check.Is(d, second.Commit(), kivi.ErrConflict)

		// The first has committed since the snapshot of the second.
		second = d.begin()
		check.OK(d, first.Commit())
		check.Is(d, second.Put("t", 3, -1), kivi.ErrConflict)
		check.OK(d, second.Rollback())

		// The first has only claimed a key that is not there, and then gives up.
		first, second = d.begin(), d.begin()
		third := d.begin()
		_, err := first.GetForUpdate("t", 9)
		check.Is(d, err, kivi.ErrNotFound)
		check.Is(d, second.Insert("t", 9, -1), kivi.ErrConflict)
		check.OK(d, errors.Join(first.Rollback(), second.Rollback()))
		check.OK(d, third.Insert("t", 9, 90))
		check.OK(d, third.Commit())

		check.Equal(d, d.query("SELECT n FROM t"), ints(1, 0, 1, 2, 30, 90))
	})
}

func TestUpdateRetriesAConflictAndRollsBackTheRest(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 1)
		tries := 0
		d.update(func(tx *kivi.Txn) error {
			row, err := tx.Get("t", 0)
			if tries++; tries == 1 {
				d.put("t", 0, 100)
			}
			return errors.Join(err, tx.Put("t", 0, row.Int64(1)+1))
		})
		check.Equal(d, tries, 2)

		stop := errors.New("stop")
		check.Is(d, d.Update(d.ctx, func(tx *kivi.Txn) error { return errors.Join(tx.Insert("t", 1, 1), stop) }), stop)
		func() {
			defer func() { check.Equal(d, recover(), any(stop)) }()
			_ = d.Update(d.ctx, func(tx *kivi.Txn) error {
				_, err := tx.GetForUpdate("t", 0)
				check.OK(d, errors.Join(err, tx.Put("t", 0, -1)))
				panic(stop)
			})
		}()
		d.put("t", 2, 2)
		check.Equal(d, d.query("SELECT * FROM t"), ints(2, 0, 101, 2, 2))
	})
}

func TestInsertsInKeyOrderStillFindDuplicates(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 0)
		d.put("t", 20, -1)
		var duplicates []int
		d.update(func(tx *kivi.Txn) error {
			check.OK(d, tx.Put("t", 40, -1))
			for id := range 60 {
				if id == 50 {
					check.OK(d, tx.Put("t", 55, -1))
				}
				if err := tx.Insert("t", id, id); err != nil {
					check.Is(d, err, kivi.ErrDuplicateKey)
					duplicates = append(duplicates, id)
				}
			}
			check.Is(d, tx.Insert("t", 59, 0), kivi.ErrDuplicateKey)
			return nil
		})
		check.Equal(d, duplicates, []int{20, 40, 55})
	})
}

func TestTheEndOfAContextFreesItsClaims(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 1)
		ctx, cancel := context.WithCancel(d.ctx)
		abandoned, err := d.Begin(ctx, kivi.TxnOptions{})
		check.OK(d, err)
		check.OK(d, abandoned.Put("t", 0, -1))
		cancel()
		d.put("t", 0, 1)
		check.Is(d, abandoned.Commit(), context.Canceled)
		check.Equal(d, d.query("SELECT n FROM t"), ints(1, 1))
	})
}

func TestADroppedTableTakesNoCommitAndLeavesNoRows(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 100)
		d.spread("t")
		tx := d.begin()
		check.OK(d, tx.Put("t", 0, -1))
		check.OK(d, d.DropTable(d.ctx, "t"))
		d.create("t", 1)
		check.Is(d, tx.Commit(), kivi.ErrConflict, "dropped")
		check.Equal(d, d.query("SELECT * FROM t"), ints(2, 0, 0))
	})
}

func TestCloseEndsOpenRows(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 1000)
		tx := d.begin()
		rows, err := tx.Scan("t", kivi.Range{})
		check.OK(d, err)
		check.Equal(d, rows.Next(), true)
		db := d.DB
		d.stop()
		check.Equal(d, rows.Next(), false)
		check.Is(d, rows.Err(), kivi.ErrClosed)
		check.Is(d, tx.Commit(), kivi.ErrClosed)
		check.Is(d, db.Compact(d.ctx), kivi.ErrClosed)
		check.Is(d, db.Close(), kivi.ErrClosed)
	})
}

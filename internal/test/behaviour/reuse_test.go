package behaviour

import (
	"errors"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestTheLastWriteOfAKeyInATransactionWins(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 0)
		// Write sets of these sizes are searched for repeats in different memory.
		for _, rows := range []int{1, 40, 3000} {
			d.update(func(tx *kivi.Txn) (err error) {
				for id := range rows {
					err = errors.Join(err, tx.Put("t", id, 0))
				}
				return errors.Join(err, tx.Put("t", 0, rows))
			})
			check.Equal(d, d.query("SELECT count(*), sum(n) FROM t"), ints(2, int64(rows), int64(rows)))
		}
		d.update(func(tx *kivi.Txn) error { return errors.Join(tx.Put("t", 1, 1), tx.Delete("t", 1)) })
		d.update(func(tx *kivi.Txn) error { return errors.Join(tx.Delete("t", 2), tx.Put("t", 2, 2)) })
		check.Equal(d, d.query("SELECT * FROM t WHERE id < 3"), ints(2, 0, 3000, 2, 2))
	})
}

func TestWhatHasEndedDoesNotTouchALaterTransaction(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.create("t", 200)
		var old *kivi.Txn
		var oldRows *kivi.Rows
		d.update(func(tx *kivi.Txn) (err error) {
			old = tx
			oldRows, err = tx.Scan("t", kivi.Range{})
			check.Equal(d, oldRows.Next(), true)
			return err
		})
		d.update(func(tx *kivi.Txn) error {
			rows, err := tx.Scan("t", kivi.Range{From: []any{198}})
			check.OK(d, errors.Join(err, tx.Put("t", 0, -1)))

			check.Is(d, old.Put("t", 1, -1), kivi.ErrClosed)
			_, err = old.Get("t", 0)
			check.Is(d, err, kivi.ErrClosed)
			check.Equal(d, oldRows.Next(), false)
			check.Is(d, oldRows.Err(), kivi.ErrClosed)
			check.Is(d, old.Commit(), kivi.ErrClosed)
			check.OK(d, errors.Join(old.Rollback(), oldRows.Close()))

			check.Equal(d, d.all(rows, nil), ints(2, 198, 198, 199, 199))
			return nil
		})
		check.Equal(d, d.query("SELECT * FROM t WHERE id < 2"), ints(2, 0, -1, 1, 1))
	})
}

func TestARowThatWasGotNeverChanges(t *testing.T) {
	everywhere(t, flushOften, func(d *deployment) {
		const rows = 300
		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: "t", Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "s", Type: kivi.String}}, Key: []string{"id"}}))
		var got []kivi.Row
		var want []string
		getAll := func(tx *kivi.Txn, letter string) error {
			for id := range rows {
				row, err := tx.Get("t", id)
				if err != nil {
					return err
				}
				got, want = append(got, row), append(want, strings.Repeat(letter, id))
			}
			return nil
		}
		// From a transaction's own writes, from a cache, and from leaves that are kept or only peeked at.
		for _, letter := range []string{"a", "b"} {
			d.update(func(tx *kivi.Txn) error {
				for id := range rows {
					check.OK(d, tx.Put("t", id, strings.Repeat(letter, id)))
				}
				return getAll(tx, letter)
			})
			d.update(func(tx *kivi.Txn) error { return getAll(tx, letter) })
			check.OK(d, d.Compact(d.ctx))
			d.update(func(tx *kivi.Txn) error { return getAll(tx, letter) })
		}
		check.OK(d, d.DropTable(d.ctx, "t"))
		for i, row := range got {
			check.Equal(d, row.Text(1), want[i])
		}
	})
}

func TestAFinishedViewHoldsNoSpaceBack(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		const rows = 50
		d.fill(rows, 1)
		check.OK(d, d.Compact(d.ctx))
		view, err := d.Begin(d.ctx, kivi.TxnOptions{ReadOnly: true})
		check.OK(d, err)
		d.deleteBlobs(rows, 1)
		check.OK(d, view.Commit())
		check.OK(d, d.Compact(d.ctx))
		check.Equal(d, d.size(".seg"), 0)
	})
}

package behaviour

import (
	"errors"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// addToEachLeaf adds an amount to every tenth row of the table "t".
func (f *fleet) addToEachLeaf(amount int) {
	f.update(func(tx *kivi.Txn) (err error) {
		for id := 0; id < damagedRows && err == nil; id += 10 {
			err = addTo(tx, id, amount)
		}
		return err
	})
}

func TestAnAddToADamagedRowHoldsUpNoOtherRow(t *testing.T) {
	simulate(t, 1, 1, func(f *fleet) {
		only := f.machines[0]
		f.create("t", damagedRows)
		check.OK(f, f.Compact(f.ctx))
		f.create("healthy", 10)
		f.addToEachLeaf(1)
		f.addToEachLeaf(2)
		f.rot(only, 0.3)
		f.kill(only)
		f.boot(only)
		f.DB = only.node.DB()

		check.Equal(f, f.query("SELECT count(*) FROM healthy"), ints(1, 10))
		tx, refused := f.begin(), 0
		for id := 0; id < damagedRows; id += 10 {
			if row, err := tx.Get("t", id); errors.Is(err, kivi.ErrCorrupt) {
				refused++
			} else {
				check.OK(f, err)
				check.Equal(f, row.Int64(1), int64(id+3))
			}
		}
		check.OK(f, tx.Rollback())
		if refused == 0 || refused > damagedRows/20 {
			f.Fatalf("%d reads met the one damaged block", refused)
		}
		_, err := f.tryQuery("SELECT max(n) FROM t")
		check.Is(f, err, kivi.ErrCorrupt)
		check.OK(f, f.DropTable(f.ctx, "t"))
		check.OK(f, f.Compact(f.ctx))
	})
}

func TestACopyThatReplaysAddsToDamagedRowsIsRebuilt(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		owner, replica := f.coldTable()
		f.DB = owner.node.DB()
		f.addToEachLeaf(1)
		f.rot(replica, 0.3, 0.6)
		f.kill(replica)
		f.boot(replica)
		f.addToEachLeaf(2)
		f.awaitRepair()
		f.awaitWhole()
		check.Equal(f, f.query("SELECT sum(n - id) FROM t"), ints(1, 3*damagedRows/10))
	})
}

func TestRowsWithAddsThatCannotBeFoldedComeFromAnotherCopy(t *testing.T) {
	dir := t.TempDir()
	want := allRows(func(id int64) int64 { return id + 1 - min(id%10, 1) })
	simulate(t, 2, 2, func(f *fleet) {
		owner, replica := f.coldTable()
		f.DB = owner.node.DB()
		// With both copies damaged, neither is given up.
		f.rot(owner, 0.2, 0.5)
		f.rot(replica, 0.35, 0.65)
		f.addToEachLeaf(1)
		check.Equal(f, f.query("SELECT id, n FROM t ORDER BY id"), want)
		check.Equal(f, f.query("SELECT count(*), sum(n - id) FROM t"), ints(2, damagedRows, damagedRows/10))
		tx := f.begin()
		backwards := f.all(tx.Scan("t", kivi.Range{Reverse: true}))
		slices.Reverse(backwards)
		check.Equal(f, backwards, want)
		check.OK(f, tx.Rollback())
		f.backup(dir)
	})
	check.Equal(t, restoredRows(t, dir), want)
}

//go:build unix

package chaos

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

const backups = "backups"

// vault is one backup that is brought up to date again and again, and what it must have at the least.
type vault struct {
	dir      string
	shelf    *shelf
	receipts contents
	mark     int64
	batches  []batch
}

func (v *vault) backupDir() string { return filepath.Join(v.dir, "backup") }

// backUp leaves the last backup as it was if it fails.
func (v *vault) backUp(ctx context.Context, w *worker) error {
	var earlier contents
	var mark int64
	batches := v.shelf.list()
	// Every snapshot after a strict commit has all that it read.
	if err := w.db.Run(ctx, strict, func(tx *kivi.Txn) (err error) {
		if earlier, err = collect(tx.Scan(receipts, kivi.Range{})); err != nil {
			return err
		}
		if mark, err = get(tx.Get, marks, 0); err != nil {
			return err
		}
		return tx.Delete(marks, -1)
	}); err != nil {
		return err
	}
	if _, err := w.db.Backup(ctx, v.backupDir()); err != nil {
		return err
	}
	still := v.shelf.list()
	v.receipts, v.mark = earlier, mark
	v.batches = slices.DeleteFunc(batches, func(b batch) bool { return !slices.Contains(still, b) })
	w.done.add(backups)
	return nil
}

// verify restores the backup, which must be one snapshot of this round. The ledger is verified, and not yet archived.
func (v *vault) verify(ctx context.Context, l *ledger) (err error) {
	dir := filepath.Join(v.dir, "restored")
	if err := engine.Restore(ctx, v.backupDir(), dir); err != nil {
		return err
	}
	db, err := engine.Open(dir, engine.Options{MemoryBytes: 32 << 20})
	if err != nil {
		return err
	}
	defer func() {
		if err = errors.Join(err, db.Close()); err == nil {
			err = os.RemoveAll(dir)
		}
	}()
	var found map[string]contents
	if err := db.View(ctx, func(tx *kivi.Txn) (err error) {
		found, err = readTables(tx)
		return err
	}); err != nil {
		return err
	}
	for receipt := range v.receipts {
		if _, present := found[receipts][receipt]; !present {
			return wrong("the commit %d is missing, though it came before", receipt)
		}
	}
	if mark, err := found[marks].uniform(marks, markCount); err != nil || mark < v.mark {
		return errors.Join(err, wrong("the count is %d, though it was %d before", mark, v.mark))
	}
	if _, err := verifyBatches(ctx, db, v.batches); err != nil {
		return err
	}
	_, err = db.Check(ctx)
	return errors.Join(err, l.verifySnapshot(found))
}

package ledger

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

func (t *Table) run(ctx context.Context, c *drive.Client, readOnly bool, fn func(*kivi.Txn) error) (drive.Outcome, error) {
	attempts := 0
	err := t.testbed.DBOf(c).Run(ctx, kivi.TxnOptions{ReadOnly: readOnly, Isolation: t.testbed.Isolation}, func(tx *kivi.Txn) error {
		attempts++
		return fn(tx)
	})
	return drive.Outcome{Aborts: max(attempts-1, 0)}, err
}

// get returns the version of a row that must be there.
func (t *Table) get(tx *kivi.Txn, id int64, toWrite bool) (int64, error) {
	get := tx.Get
	if toWrite && t.testbed.Isolation == kivi.Locking {
		get = tx.GetForUpdate
	}
	row, err := get(t.Name, id)
	if errors.Is(err, kivi.ErrNotFound) || err == nil && (row.Int64(idColumn) != id || !t.isWhole(row)) {
		t.wrongReads.Add(1)
	}
	return row.Int64(versionColumn), err
}

func (t *Table) put(tx *kivi.Txn, id, version int64) error {
	return tx.Put(t.Name, id, version, t.lettersOf(id, version))
}

// Read reads a row that is present.
func (t *Table) Read(ctx context.Context, c *drive.Client, id int64) (drive.Outcome, error) {
	return t.run(ctx, c, true, func(tx *kivi.Txn) error {
		_, err := t.get(tx, id, false)
		return err
	})
}

// Scan reads up to limit rows, starting at a loaded one.
func (t *Table) Scan(ctx context.Context, c *drive.Client, from int64, limit int) (drive.Outcome, error) {
	return t.run(ctx, c, true, func(tx *kivi.Txn) error {
		rows, err := tx.Scan(t.Name, kivi.Range{From: []any{from}, Limit: limit})
		if err != nil {
			return err
		}
		next, wrong := from, false
		for ; rows.Next(); next++ {
			// Inserts may leave gaps after the loaded rows.
			wrong = wrong || next < t.Rows && rows.Row().Int64(idColumn) != next || !t.isWhole(rows.Row())
		}
		if wrong || rows.Err() == nil && next < min(from+int64(limit), t.Rows) {
			t.wrongReads.Add(1)
		}
		return rows.Err()
	})
}

// Increment reads a loaded row, and writes its next version.
func (t *Table) Increment(ctx context.Context, c *drive.Client, id int64) (drive.Outcome, error) {
	outcome, err := t.run(ctx, c, false, func(tx *kivi.Txn) error {
		version, err := t.get(tx, id, true)
		if err != nil {
			return err
		}
		return t.put(tx, id, version+1)
	})
	if err == nil {
		t.increments[id].Add(1)
	}
	t.noteUnknown(id, err)
	return outcome, err
}

func (t *Table) noteUnknown(id int64, err error) {
	if errors.Is(err, kivi.ErrCommitUnknown) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.unknownOutcomes[id]++
	}
}

// Overwrite writes a loaded row without reading it.
func (t *Table) Overwrite(ctx context.Context, c *drive.Client, id int64) (drive.Outcome, error) {
	version := t.clock.Add(1)
	outcome, err := t.run(ctx, c, false, func(tx *kivi.Txn) error { return t.put(tx, id, version) })
	t.mu.Lock()
	defer t.mu.Unlock()
	candidates := t.candidates[id]
	if candidates == nil {
		// The load has written the first version.
		candidates = []overwrite{{}}
	}
	switch {
	case err == nil:
		candidates = slices.DeleteFunc(candidates, func(w overwrite) bool { return w.ended < version })
		t.candidates[id] = append(candidates, overwrite{version, t.clock.Add(1)})
	case errors.Is(err, kivi.ErrCommitUnknown):
		t.candidates[id] = append(candidates, overwrite{version, math.MaxInt64})
	}
	return outcome, err
}

// Insert adds a row after all others.
func (t *Table) Insert(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	id := t.Rows + t.inserted.Add(1) - 1
	outcome, err := t.run(ctx, c, false, func(tx *kivi.Txn) error { return tx.Insert(t.Name, id, 0, t.lettersOf(id, 0)) })
	if t.noteUnknown(id, err); err == nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		for t.ahead[id] = true; t.ahead[t.present]; t.present++ {
			delete(t.ahead, t.present)
		}
	}
	return outcome, err
}

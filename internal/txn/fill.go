package txn

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

const (
	firstFillBytes = 64 << 10
	// entryOverhead is about what an entry takes of memory besides its bytes, in a step and in its write set.
	entryOverhead = 160
)

// filling is the state of Fill between its steps.
type filling struct {
	table, entries schema.TableID
	// rest is the keys that are left, if there are more.
	rest key.Range
	more bool
	// bytes bounds the next step. careful makes it leave alone the entries that writers have added.
	bytes   int64
	careful bool
}

// Fill adds the entries of the rows that a table had at a timestamp, above which every commit keeps the index
// itself. It goes in ordinary transactions: a writer that changes a row meanwhile deletes the very entry
// that a step adds, so one of the two is retried. It returns the timestamp from which the index is whole.
func (m *Manager) Fill(ctx context.Context, table, entries schema.TableID, after mvcc.Timestamp) (mvcc.Timestamp, error) {
	f := filling{table: table, entries: entries, more: true, bytes: min(firstFillBytes, m.SpillBytes/2)}
	for backoff := new(wait.Backoff); f.more; {
		next := f
		commit, err := m.Do(ctx, after, next.step)
		switch {
		case err == nil:
			f, after, backoff = next, max(after, commit), new(wait.Backoff)
			f.bytes, f.careful = min(2*f.bytes+1, m.SpillBytes), false
		case errors.Is(err, errs.ErrConflict):
			f.bytes, f.careful = f.bytes/4, true
			err = backoff.Wait(ctx, err)
		}
		if err != nil {
			return 0, err
		}
	}
	return after, nil
}

// Do runs work once, in a transaction whose snapshot has a commit, and commits that.
func (m *Manager) Do(ctx context.Context, after mvcc.Timestamp, work func(*Txn) error) (mvcc.Timestamp, error) {
	tx, err := m.Begin(ctx, backend.TxnOptions{Deferred: true, After: after})
	if err != nil {
		return 0, err
	}
	defer tx.Rollback()
	if err := cmp.Or(ctx.Err(), tx.takeSnapshot()); err != nil {
		return 0, err
	}
	if err := work(tx); err != nil {
		return 0, err
	}
	return tx.Commit()
}

func (f *filling) step(tx *Txn) error {
	table, err := tx.Definition(f.table)
	if err != nil {
		return err
	}
	x := indexOf(table, f.entries)
	if x == nil {
		return layout.ErrAbandoned
	}
	var entries []index.Entry
	room := f.bytes
	f.more = false
	err = tx.eachRow(table, f.rest, func(b *vector.Batch, at int) (bool, error) {
		e := x.At(b, at)
		if entries, room = append(entries, e), room-int64(2*(len(e.Key)+len(e.Row))+entryOverhead); room <= 0 {
			f.rest.From, f.more = key.Next(table.AppendKeyAt(nil, b.Columns, at)), true
		}
		return !f.more, nil
	})
	// In order, the checks read each leaf once.
	slices.SortFunc(entries, func(a, b index.Entry) int { return bytes.Compare(a.Key, b.Key) })
	for i := 0; i < len(entries) && err == nil; i++ {
		var existing []byte
		if existing, err = tx.checkEntry(x, entries[i], entries[i].Exclusive || f.careful); err == nil && existing == nil {
			err = tx.writeEntry(x, entries[i].Key, entries[i].Row)
		}
	}
	return err
}

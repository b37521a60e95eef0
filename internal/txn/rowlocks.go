package txn

import (
	"cmp"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Lock implements backend.Txn.
func (tx *Txn) Lock(l backend.Locks) error {
	if len(l.Keys) == 0 && !l.Whole {
		return tx.waiter.giveUp()
	}
	if tx.options.ReadOnly {
		return errClaimInReadOnly
	}
	if _, err := tx.Definition(l.Table); err != nil {
		return err
	}
	var spans lock.Spans
	for _, k := range l.Keys {
		spans = spans.Append(lock.KeySpan(l.Table, k))
	}
	mode := lock.Exclusive
	if l.Shared {
		mode = lock.Shared
	}
	switch {
	case !tx.options.Waits && l.Whole:
		return errs.Unsupported("only a transaction that waits can lock a table")
	case !tx.options.Waits:
		if err := tx.snapshot.take(); err != nil {
			return err
		}
		return tx.claimRead(spans)
	case l.Whole:
		spans = spans.Append(lock.RangeSpan(l.Table, key.Range{}))
	}
	err := tx.waiter.acquire(mode, spans, !l.NoWait)
	if l.NoWait && errors.Is(err, errs.ErrLocked) {
		return cmp.Or(tx.waiter.giveUp(), err)
	}
	return err
}

// lock does nothing unless the transaction waits.
func (w *waiter) lock(mode lock.Mode, span lock.Span) error {
	if !w.options.Waits {
		return nil
	}
	if w.held != nil && w.aborted == nil && span.Range == nil {
		if held := w.held.key(span.Table, span.Key); held != nil && held.mode >= mode {
			w.locks.snapshot.leaveStable()
			return nil
		}
	}
	return w.acquire(mode, lock.Spans(nil).Append(span), true)
}

func (w *waiter) lockToWrite(table schema.TableID, k []byte) error {
	if err := w.lock(lock.Exclusive, lock.KeySpan(table, k)); err != nil {
		return err
	}
	if held := w.held.key(table, k); held != nil {
		held.written = true
	}
	return nil
}

// lockToDelete locks a range, and with a whole table its indexes too. It does nothing unless the transaction waits.
func (w *waiter) lockToDelete(table *layout.Definition, keys key.Range) error {
	if !w.options.Waits || keys.Empty() {
		return nil
	}
	spans := lock.Spans(nil).Append(lock.RangeSpan(table.ID, keys))
	for _, x := range table.Indexes {
		if keys.Equal(key.Range{}) {
			spans = spans.Append(lock.RangeSpan(x.Table, keys))
		}
	}
	return w.acquire(lock.Exclusive, spans, true)
}

// lockEntries locks the entries of some changes if the transaction waits, so that no wait comes between the writes of a row.
func (w *writer) lockEntries(changes []entryChange) error {
	if !w.options.Waits || len(changes) == 0 {
		return nil
	}
	var spans lock.Spans
	for _, c := range changes {
		for _, k := range [][]byte{c.removed.Key, c.added.Key} {
			if k != nil {
				spans = spans.Append(lock.KeySpan(c.index.Table, k))
			}
		}
	}
	return w.reader.waiter.acquire(lock.Exclusive, spans, true)
}

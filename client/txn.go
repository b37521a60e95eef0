package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// txn is a backend.Txn. It takes a connection at its first call, and keeps it to its end.
type txn struct {
	*remote
	ctx     context.Context
	options backend.TxnOptions
	conn    *wire.Conn
	// When ctx ends, conn is closed, which rolls the transaction back. unwatch cancels that.
	unwatch func() bool
	// pending is what goes out with the next step.
	pending wire.Step
	// broken is set once the node may have missed a write.
	broken error
	tables map[string]*row.Format
	// revision is the layout revision of the transaction's schemas, or zero until the node has reported it.
	revision   layout.Revision
	inserts    insertRun
	prefetched prefetched
	// unlogged is set if the transaction may commit without a log record, because it loads or creates a table.
	unlogged bool
}

func (r *remote) Begin(ctx context.Context, options backend.TxnOptions) (backend.Txn, error) {
	// After a switch of nodes, the client must not see an older snapshot than it has seen before.
	options.After = max(options.After, r.progress.reached().Snapshot)
	tx := &txn{remote: r, ctx: ctx, options: options, tables: map[string]*row.Format{}}
	tx.pending.Begin = &tx.options
	if !options.Deferred {
		if _, err := tx.step(wire.Write, wire.Step{}); err != nil {
			tx.Rollback()
			return nil, err
		}
	}
	return tx, nil
}

func (tx *txn) connect() (err error) {
	if tx.conn, err = tx.pool.Get(tx.ctx); err == nil {
		tx.unwatch = context.AfterFunc(tx.ctx, tx.conn.Close)
	}
	return err
}

func (tx *txn) send(ctx context.Context, m wire.Method[wire.Step, wire.Outcome], step wire.Step) (wire.Outcome, error) {
	step.Begin, step.Assumes, step.Writes, step.Close = tx.pending.Begin, tx.pending.Assumes, tx.pending.Writes, tx.pending.Close
	step.View = tx.pending.View
	if tx.pending = (wire.Step{}); cap(step.Writes) <= 2*pendingBytes {
		tx.pending.Writes = step.Writes[:0]
	}
	outcome, err := m.Call(ctx, tx.conn, step)
	// A step that fails may have taken the snapshot, but does not report its revision.
	if tx.revision = outcome.Revision; err == nil {
		tx.schemas.observe(outcome.Reached.Revision)
		tx.progress.observe(outcome.Reached)
	} else if errors.Is(err, errs.ErrConflict) && len(step.Assumes) > 0 {
		tx.schemas.expire()
	}
	return outcome, err
}

func (tx *txn) step(m wire.Method[wire.Step, wire.Outcome], step wire.Step) (wire.Outcome, error) {
	if tx.broken != nil {
		return wire.Outcome{}, tx.broken
	}
	if tx.conn == nil {
		return tx.firstStep(m, step)
	}
	outcome, err := tx.send(tx.ctx, m, step)
	return outcome, tx.checkLost(err)
}

// firstStep is repeated until a node answers, which is safe because a lost attempt leaves nothing behind.
func (tx *txn) firstStep(m wire.Method[wire.Step, wire.Outcome], step wire.Step) (outcome wire.Outcome, _ error) {
	pending := tx.pending
	err := tx.retry(tx.ctx, func() (err error) {
		if err := tx.connect(); err != nil {
			return err
		}
		if outcome, err = tx.send(tx.ctx, m, step); errors.Is(err, errs.ErrUnreachable) {
			tx.unwatch()
			tx.conn.Close()
			tx.pool.Put(tx.conn)
			tx.conn, tx.pending = nil, pending
		}
		return err
	})
	return outcome, tx.checkLost(err)
}

// checkLost turns a lost connection into a conflict: the node has rolled back, so a retry is safe.
func (tx *txn) checkLost(err error) error {
	switch {
	case errors.Is(err, wire.ErrOversize):
		// The deferred writes were dropped with the message.
		tx.broken = err
	case !errors.Is(err, errs.ErrUnreachable):
		return err
	case tx.ctx.Err() != nil:
		tx.broken = tx.ctx.Err()
	case tx.closed.Load():
		tx.broken = errs.ErrDatabaseClosed
	default:
		tx.broken = fmt.Errorf("%w: the connection was lost: %s", errs.ErrConflict, err.Error())
	}
	return tx.broken
}

func (tx *txn) Rollback() {
	if tx.conn == nil {
		return
	}
	if !tx.unwatch() {
		tx.conn.Close()
	}
	if tx.options.ReadOnly {
		// A read-only transaction has claimed no key that the next one could conflict with, so it can be ended lazily.
		tx.pool.PutHolding(tx.conn)
	} else {
		tx.pool.PutEnded(tx.conn)
	}
}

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
	// unwatch stops the end of ctx from closing conn, which is what rolls the transaction back.
	unwatch func() bool
	// pending is what goes out with the next step.
	pending wire.Step
	// broken is set once the node may have missed a write.
	broken error
	tables map[string]*row.Format
	// revision is that of its schemas, once the node has said so.
	revision layout.Revision
	inserts  insertRun
	ahead    prefetched
	// unlogged says that it may commit without a record in the log, by a load or by naming a table.
	unlogged bool
}

func (r *remote) Begin(ctx context.Context, options backend.TxnOptions) (backend.Txn, error) {
	// What one node has shown the client, the next must not take back.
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

func (tx *txn) attach() (err error) {
	if tx.conn != nil || tx.broken != nil {
		return tx.broken
	}
	if tx.conn, err = tx.connect(tx.ctx); err == nil {
		tx.unwatch = context.AfterFunc(tx.ctx, tx.conn.Close)
	}
	return err
}

func (tx *txn) send(ctx context.Context, m wire.Method[wire.Step, wire.Outcome], step wire.Step) (wire.Outcome, error) {
	step.Begin, step.Assumes, step.Writes, step.Close = tx.pending.Begin, tx.pending.Assumes, tx.pending.Writes, tx.pending.Close
	if tx.pending = (wire.Step{}); cap(step.Writes) <= 2*pendingBytes {
		tx.pending.Writes = step.Writes[:0]
	}
	outcome, err := m.Call(ctx, tx.conn, step)
	// A step that fails may have taken the snapshot, and does not say of which revision.
	if tx.revision = outcome.Revision; err == nil {
		tx.schemas.hear(outcome.Reached.Revision)
		tx.progress.hear(outcome.Reached)
	} else if errors.Is(err, errs.ErrConflict) && len(step.Assumes) > 0 {
		tx.schemas.distrust()
	}
	return outcome, err
}

func (tx *txn) step(m wire.Method[wire.Step, wire.Outcome], step wire.Step) (wire.Outcome, error) {
	if tx.conn == nil && tx.broken == nil {
		return tx.firstStep(m, step)
	}
	if tx.broken != nil {
		return wire.Outcome{}, tx.broken
	}
	outcome, err := tx.send(tx.ctx, m, step)
	return outcome, tx.checkLost(err)
}

// firstStep is repeated until a node answers, since nothing rests on the lost attempts.
func (tx *txn) firstStep(m wire.Method[wire.Step, wire.Outcome], step wire.Step) (outcome wire.Outcome, _ error) {
	pending := tx.pending
	err := tx.persist(tx.ctx, func() (err error) {
		if tx.conn, err = tx.pool.Get(tx.ctx); err != nil {
			return err
		}
		tx.unwatch = context.AfterFunc(tx.ctx, tx.conn.Close)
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
		// What was put off has been dropped with it.
		tx.broken = err
	case !errors.Is(err, errs.ErrUnreachable):
		return err
	case tx.ctx.Err() != nil:
		tx.broken = tx.ctx.Err()
	case tx.closed.Load():
		tx.broken = errClosed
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
		// It has no claim that the caller's next transaction could meet.
		tx.pool.PutHolding(tx.conn)
	} else {
		tx.pool.PutEnded(tx.conn)
	}
}

package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// progress has the newest snapshot and layout revision that any node has reported to the client.
type progress struct {
	mu       sync.Mutex
	furthest wire.Reached
}

func (p *progress) observe(r wire.Reached) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.furthest = wire.Reached{Snapshot: max(p.furthest.Snapshot, r.Snapshot), Revision: max(p.furthest.Revision, r.Revision)}
}

func (p *progress) reached() wire.Reached {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.furthest
}

func (tx *txn) Commit() (mvcc.Timestamp, error) {
	if tx.options.ReadOnly || tx.conn == nil && len(tx.pending.Writes) == 0 {
		tx.Rollback()
		return 0, nil
	}
	err := tx.broken
	if err == nil && (tx.options.Isolation == backend.Locking && len(tx.pending.Writes) > 0 || tx.options.Retry && tx.conn == nil) {
		// The deferred work goes ahead of the commit, since a wait for a lock or a turn can be cancelled and a commit can't.
		_, err = tx.step(wire.Write, wire.Step{})
	}
	if err == nil && tx.conn == nil {
		err = tx.retry(tx.ctx, tx.connect)
	}
	if err != nil {
		tx.Rollback()
		return 0, err
	}
	if !tx.unwatch() {
		tx.conn.Close()
		tx.pool.Put(tx.conn)
		return 0, tx.ctx.Err()
	}
	// Most commits that are under way when their context ends can still learn their outcome.
	const grace = time.Second
	ctx, cancel := context.WithCancel(context.WithoutCancel(tx.ctx))
	defer cancel()
	defer context.AfterFunc(tx.ctx, func() { time.AfterFunc(grace, cancel) })()
	reached := tx.progress.reached()
	ticket := backend.Ticket{
		Name: mvcc.Ticket(rand.Uint64() | 1), Node: tx.conn.Greeting.Node, Revision: reached.Revision, After: max(reached.Snapshot, tx.options.After),
	}
	outcome, err := tx.send(ctx, wire.Commit, wire.Step{Ticket: &ticket})
	tx.pool.Put(tx.conn)
	switch {
	case errors.Is(err, context.Canceled) && ctx.Err() != nil:
		return 0, fmt.Errorf("%w: %w", errs.ErrCommitUnknown, tx.ctx.Err())
	case errors.Is(err, errs.ErrUnreachable):
		return tx.resolve(ctx, ticket, fmt.Errorf("%w: %s", errs.ErrCommitUnknown, err.Error()))
	case errors.Is(err, errs.ErrCommitUnknown) && tx.hasOthers():
		return tx.resolve(ctx, ticket, err)
	default:
		return outcome.Commit, err
	}
}

// resolve asks any node for the outcome of a commit whose reply was lost. It returns doubt if no node can tell.
func (tx *txn) resolve(ctx context.Context, ticket backend.Ticket, doubt error) (mvcc.Timestamp, error) {
	if tx.unlogged {
		return 0, doubt
	}
	var commit mvcc.Timestamp
	err := tx.retry(ctx, func() (err error) {
		commit, _, err = attempt(ctx, tx.remote, wire.Resolve, wire.Inquiry{Ticket: ticket, Strict: tx.options.Strict})
		if err != nil && ctx.Err() == nil && !errors.Is(err, errs.ErrCommitUnknown) && !tx.closed.Load() && tx.hasOthers() {
			// The client soon leaves a node that has failed.
			return fmt.Errorf("%w: %s", errs.ErrUnreachable, err.Error())
		}
		return err
	})
	switch {
	case err != nil:
		return 0, doubt
	case commit == 0:
		return 0, fmt.Errorf("%w: the node was lost before it made the commit", errs.ErrConflict)
	default:
		return commit, nil
	}
}

package node

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/txn"
)

// DB is a backend.DB on a node.
type DB struct {
	*Node
	// OnClose, if it is set, is what Close does last.
	OnClose func() error
}

// Close implements backend.DB.
func (db DB) Close(last mvcc.Timestamp) error {
	if last > 0 && db.config.Cluster != nil && db.ctx.Err() == nil {
		// This makes the handle's commits visible on every node. If it fails they are still durable.
		ctx, cancel := context.WithTimeout(db.ctx, briefWait+db.config.Lease)
		defer cancel()
		_ = db.manager.Session.Publish(ctx, last)
	}
	if db.OnClose == nil {
		return nil
	}
	return db.OnClose()
}

// View returns the snapshot that a new transaction would read, which is zero while the node recovers, and the layout's revision.
func (n *Node) View() layout.View {
	return layout.View{Snapshot: n.manager.Snapshot(), Revision: n.config.Layouts.Current().Revision}
}

// Time returns the time of day that the cluster goes by.
func (n *Node) Time() time.Time { return time.Unix(0, int64(n.manager.Snapshots.Time())) }

// Lag returns how long a timestamp that is given out now takes to become visible here.
func (n *Node) Lag(ctx context.Context) (time.Duration, error) {
	start := time.Now()
	err := n.manager.Session.Barrier(ctx)
	return time.Since(start), err
}

// Begin implements backend.DB.
func (n *Node) Begin(ctx context.Context, options backend.TxnOptions) (backend.Txn, error) {
	if options.Deferred && n.ctx.Err() == nil {
		return n.manager.Lend(ctx, options), nil
	}
	if options.ReadOnly && ctx.Done() == nil && n.ctx.Err() == nil {
		// Only its caller can end it, so it can be reused too.
		tx := n.manager.Lend(ctx, options)
		if _, err := tx.Snapshot(); err != nil {
			tx.Rollback()
			return nil, err
		}
		return tx, nil
	}
	tx, err := n.BeginTxn(ctx, options)
	if err != nil {
		return nil, err
	}
	return tx, nil
}

// BeginTxn is Begin for a server, which needs more of a transaction.
func (n *Node) BeginTxn(ctx context.Context, options backend.TxnOptions) (*txn.Txn, error) {
	if n.ctx.Err() != nil {
		return nil, context.Cause(n.ctx)
	}
	return n.manager.Begin(ctx, options)
}

// RunSlice runs a slice of another node's join.
func (n *Node) RunSlice(ctx context.Context, r txn.SliceRequest) ([]schema.Column, vector.Stream, error) {
	return n.manager.RunSlice(ctx, r)
}

// Resolve returns the timestamp of a ticket's commit, or zero if that has not been made and never will be.
// With strict, every node sees it by then.
func (n *Node) Resolve(ctx context.Context, ticket backend.Ticket, strict bool) (mvcc.Timestamp, error) {
	commit, err := n.manager.Tickets.Resolve(ctx, ticket, func(ctx context.Context) error { return n.peer(ticket.Node).Withdraw(ctx, ticket.Name) })
	if err == nil && strict {
		err = n.manager.Session.Publish(ctx, commit)
	}
	return commit, err
}

// ReserveRowIDs implements backend.DB. Row ids come from the sequencer, so they rise across all nodes.
func (n *Node) ReserveRowIDs(ctx context.Context, count int) (int64, error) {
	last, err := n.manager.Session.Reserve(ctx, count)
	return int64(last) - int64(count-1), err
}

// AdmissionQueue returns the queue in which large writes wait for memory.
func (n *Node) AdmissionQueue() *admission.Queue { return n.manager.Admission }

// Concurrency returns the counts since the node started.
func (n *Node) Concurrency() backend.Concurrency { return n.manager.Concurrency() }

package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn"
)

// announceTimeout bounds the wait for a node that is down, which catches up when it is back.
const announceTimeout = 2 * time.Second

// DB is a backend.DB on a node.
type DB struct {
	*Node
	// OnClose, if it is set, is what Close does last.
	OnClose func() error
}

// Close implements backend.DB.
func (db DB) Close(last mvcc.Timestamp) error {
	if last > 0 && db.config.Cluster != nil && db.ctx.Err() == nil {
		// They are durable either way, and without a leader nobody can read.
		ctx, cancel := context.WithTimeout(db.ctx, announceTimeout+db.config.Lease)
		defer cancel()
		_ = db.manager.Publish(ctx, last)
	}
	if db.OnClose == nil {
		return nil
	}
	return db.OnClose()
}

// announce makes every node that answers catch up with this node's layout, and with a snapshot.
func (n *Node) announce(ctx context.Context, snapshot mvcc.Timestamp) {
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	l := n.config.Layouts.Current()
	var calls sync.WaitGroup
	for _, id := range l.Up() {
		calls.Go(func() { _ = n.peer(id).CatchUp(ctx, layout.View{Snapshot: snapshot, Revision: l.Revision}) })
	}
	calls.Wait()
}

// Announce tells every node that answers of this node's layout.
func (n *Node) Announce(ctx context.Context) { n.announce(ctx, 0) }

// AwaitCommits waits a short while for the commits acknowledged so far, on any node,
// to be visible here. A node that is down is no error; this one having failed is.
func (n *Node) AwaitCommits(ctx context.Context) error { return n.briefly(ctx, n.manager.Barrier) }

// Lag returns how long a timestamp that is given out now takes to become visible here.
func (n *Node) Lag(ctx context.Context) (time.Duration, error) {
	start := time.Now()
	err := n.manager.Barrier(ctx)
	return time.Since(start), err
}

// briefly gives up on a wait after a while, which is no error.
func (n *Node) briefly(caller context.Context, wait func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(caller, announceTimeout)
	defer cancel()
	if err := wait(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return caller.Err()
}

// Resolve returns the timestamp of a ticket's commit, or zero if that has not been made and never will be.
// With strict, every node sees it by then.
func (n *Node) Resolve(ctx context.Context, ticket backend.Ticket, strict bool) (mvcc.Timestamp, error) {
	commit, err := n.manager.Resolve(ctx, ticket, func(ctx context.Context) error { return n.peer(ticket.Node).Withdraw(ctx, ticket.Name) })
	if err == nil && strict {
		err = n.manager.Publish(ctx, commit)
	}
	return commit, err
}

// Time returns the time of day that the cluster goes by.
func (n *Node) Time() time.Time { return time.Unix(0, int64(n.manager.Time())) }

// View returns what the node has reached.
func (n *Node) View() layout.View {
	return layout.View{Snapshot: n.manager.Snapshot(), Revision: n.config.Layouts.Current().Revision}
}

// Begin implements backend.DB.
func (n *Node) Begin(ctx context.Context, options backend.TxnOptions) (backend.Txn, error) {
	if options.Deferred && n.ctx.Err() == nil {
		return n.manager.Lend(ctx, options), nil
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

// AdmissionQueue returns where large writes wait their turn.
func (n *Node) AdmissionQueue() *admission.Queue { return n.manager.Admission }

// Concurrency returns the counts since the node started.
func (n *Node) Concurrency() backend.Concurrency { return n.manager.Concurrency() }

// ReserveRowIDs implements backend.DB. Row ids come from the sequencer, so they rise across all nodes.
func (n *Node) ReserveRowIDs(ctx context.Context, count int) (int64, error) {
	last, err := n.manager.Reserve(ctx, count)
	return int64(last) - int64(count-1), err
}

// Tables implements backend.DB.
func (n *Node) Tables(ctx context.Context) ([]*schema.Table, error) {
	l, err := n.manager.NewestLayout(ctx)
	if err != nil {
		return nil, err
	}
	var tables []*schema.Table
	for _, t := range l.Tables() {
		if t.Listed() {
			tables = append(tables, l.Usable(t.Definition(), mvcc.Latest))
		}
	}
	return tables, nil
}

// CreateTable implements backend.DB. The table starts with this node as its owner, unless that is being drained.
func (n *Node) CreateTable(ctx context.Context, table *schema.Table) error {
	return n.change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithTable(table, n.config.ID, 0) })
}

// DropTable implements backend.DB.
func (n *Node) DropTable(ctx context.Context, name string) error {
	err := n.change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithoutTable(name) })
	if err == nil {
		n.tidy(ctx)
	}
	return err
}

func (n *Node) change(ctx context.Context, edit func(*layout.Layout) (*layout.Layout, error)) error {
	if n.config.ReadOnly {
		return errReadOnly
	}
	if err := context.Cause(n.ctx); err != nil {
		return err
	}
	// A node that is down must not make itself the owner of anything.
	if err := n.manager.AwaitLease(ctx); err != nil {
		return err
	}
	if _, err := n.manager.NewestLayout(ctx); err != nil {
		return err
	}
	if _, err := n.config.Layouts.Change(ctx, edit); err != nil {
		return final(err)
	}
	n.Announce(ctx)
	return nil
}

// final keeps a call that must not run twice from being repeated after a lost reply.
func final(err error) error {
	if errors.Is(err, errs.ErrUnreachable) {
		return fmt.Errorf("%w: %s", errs.ErrUnavailable, err.Error())
	}
	return err
}

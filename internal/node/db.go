package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/schema"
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
		db.announce(db.ctx, last)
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
	for _, member := range l.Nodes {
		calls.Go(func() { _ = n.peer(member.ID).CatchUp(ctx, txn.View{Snapshot: snapshot, Revision: l.Revision}) })
	}
	calls.Wait()
}

// Announce tells every node that answers of this node's layout.
func (n *Node) Announce(ctx context.Context) { n.announce(ctx, 0) }

// Freshen waits a short while for the commits acknowledged so far, on any node,
// to be visible here. A node that is down is no error; this one having failed is.
func (n *Node) Freshen(caller context.Context) error {
	ctx, cancel := context.WithTimeout(caller, announceTimeout)
	defer cancel()
	latest, err := n.manager.Reserve(ctx, 1)
	if err == nil {
		err = n.manager.Await(ctx, latest)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return caller.Err()
	}
	return err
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
		return nil, errClosed
	}
	return n.manager.Begin(ctx, options)
}

// ReserveRowIDs implements backend.DB. Row ids come from the sequencer, so they rise across all nodes.
func (n *Node) ReserveRowIDs(ctx context.Context, count int) (int64, error) {
	last, err := n.manager.Reserve(ctx, count)
	return int64(last) - int64(count-1), err
}

// Tables implements backend.DB.
func (n *Node) Tables(ctx context.Context) ([]*schema.Table, error) {
	l, err := n.manager.Newest(ctx)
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

// CreateTable implements backend.DB. The table starts on this node.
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
	if _, err := n.manager.Newest(ctx); err != nil {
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
	if errors.Is(err, fault.ErrUnreachable) {
		return fmt.Errorf("%w: %s", fault.ErrUnavailable, err.Error())
	}
	return err
}

package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn"
)

// briefWait bounds the wait for a node that may be down. It catches up when it is back.
const briefWait = 2 * time.Second

var (
	errReadOnly = errors.New("the store was opened read-only")
	errEmbedded = errs.Unsupported("an embedded store has no balancer and no nodes to drain; serve the directory")
)

// env is what all parts of a node work with: its transactions, the layout, and the other nodes.
type env struct {
	config  Config
	manager *txn.Manager
	local   *localPeer
	// ctx ends when the node stops working: at Stop or Halt, or once it has been drained.
	ctx  context.Context
	stop context.CancelCauseFunc
	// open ends only at Stop.
	open context.Context
}

func (e *env) peer(id layout.NodeID) Peer {
	if id == e.config.ID {
		return e.local
	}
	return e.config.Cluster.Peer(id)
}

// address returns that of a node as users see it. An embedded store has none.
func (e *env) address(l *layout.Layout, id layout.NodeID) string {
	if e.config.Cluster == nil {
		return ""
	}
	return l.Address(id)
}

// announce makes every node that answers catch up with this node's layout, and with a snapshot.
func (e *env) announce(ctx context.Context, snapshot mvcc.Timestamp) {
	ctx, cancel := context.WithTimeout(ctx, briefWait)
	defer cancel()
	l := e.config.Layouts.Current()
	var calls sync.WaitGroup
	for _, id := range l.Up() {
		calls.Go(func() { _ = e.peer(id).CatchUp(ctx, layout.View{Snapshot: snapshot, Revision: l.Revision}) })
	}
	calls.Wait()
}

// Announce tells every node that answers of this node's layout.
func (e *env) Announce(ctx context.Context) { e.announce(ctx, 0) }

// AwaitCommits waits a short while for the commits acknowledged so far, on any node, to be visible here.
// It is no error if another node is down, but it is if this one has failed.
func (e *env) AwaitCommits(ctx context.Context) error { return briefly(ctx, e.manager.Session.Barrier) }

// withNewest calls try with the newest layout, and again with newer ones for as long as it is redirected.
func (e *env) withNewest(ctx context.Context, try func(*layout.Layout) error) error {
	l, err := e.manager.Router.NewestLayout(ctx)
	if err != nil {
		return err
	}
	return e.manager.Router.Route(ctx, l.Revision, try)
}

// changeLayout edits the layout, and tells the other nodes.
func (e *env) changeLayout(ctx context.Context, edit func(*layout.Layout) (*layout.Layout, error)) error {
	if e.config.ReadOnly {
		return errReadOnly
	}
	if err := context.Cause(e.ctx); err != nil {
		return err
	}
	// A node that is down must not make itself the owner of anything.
	if err := e.manager.Session.AwaitLease(ctx); err != nil {
		return err
	}
	if _, err := e.manager.Router.NewestLayout(ctx); err != nil {
		return err
	}
	if _, err := e.config.Layouts.Change(ctx, edit); err != nil {
		return notRetried(err)
	}
	e.Announce(ctx)
	return nil
}

// freeSpace gives back the space that a drop or a merge has freed. If it fails, the background work does so later.
func (e *env) freeSpace(ctx context.Context) {
	_ = e.compactAll(ctx, e.config.Layouts.Current(), store.Light)
}

// compactAll compacts the store of every node that is up, and cuts the logs.
func (e *env) compactAll(ctx context.Context, l *layout.Layout, effort store.Effort) (err error) {
	// A commit that is acknowledged and not yet visible would keep its log file.
	if err := e.AwaitCommits(ctx); err != nil {
		return err
	}
	// Each node holds the GC watermark back until it has caught up and sent a heartbeat.
	e.announce(ctx, e.manager.Snapshot())
	for _, id := range l.Up() {
		err = errors.Join(err, e.peer(id).Compact(ctx, effort))
	}
	// The first round reports the flushes, and the second cuts every log.
	for range 2 {
		e.announce(ctx, e.manager.Snapshot())
	}
	return err
}

// briefly gives up on a wait after a while, which is no error.
func briefly(caller context.Context, wait func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(caller, briefWait)
	defer cancel()
	if err := wait(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return caller.Err()
}

// notRetried keeps a call that must not run twice from being repeated after a lost reply.
func notRetried(err error) error {
	if errors.Is(err, errs.ErrUnreachable) {
		return fmt.Errorf("%w: %s", errs.ErrUnavailable, err.Error())
	}
	return err
}

// Usage asks a node for its measurements.
func (e *env) Usage(ctx context.Context, id layout.NodeID) (backend.Usage, error) {
	return e.peer(id).Usage(ctx)
}

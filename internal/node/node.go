// Package node puts a store, a log and a manager together, brings them back
// after a crash, and offers them as a database. An embedded store is a node
// with no peers, so both run the same code.
package node

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/retry"
	"github.com/kivi-engine/kivi/internal/setup"
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/wal"
)

// Config is the parts of a node.
type Config struct {
	setup.Settings
	ID      layout.NodeID
	Store   Store
	Layouts *layout.Keeper
	Log     *wal.Log
	Hub     txn.Hub
	// Cluster is nil for an embedded store.
	Cluster Cluster
}

// Cluster is the rest of the world.
type Cluster interface {
	// Rejoin is the first step of recovery, and is repeated until it succeeds.
	Rejoin(ctx context.Context) error
	// Peer returns another node.
	Peer(id layout.NodeID) Peer
	// Move moves a partition that this node owns.
	Move(ctx context.Context, id layout.PartitionID, to layout.NodeID) error
}

// Node is safe for many goroutines.
type Node struct {
	config  Config
	manager *txn.Manager
	local   *local
	// making is shared by whoever fills an index or a draft here.
	making sync.RWMutex
	past   past
	// ctx ends when the node closes.
	ctx     context.Context
	stop    context.CancelCauseFunc
	stopped chan struct{}
}

var (
	errClosed   = fmt.Errorf("the database is %w", fault.ErrClosed)
	errReadOnly = errors.New("the store was opened read-only")
)

// Start returns at once, and recovers in the background: nodes need each other's logs for that.
func Start(config Config) *Node {
	n := &Node{config: config, stopped: make(chan struct{})}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.local = &local{config.Store, n}
	n.manager = txn.NewManager(txn.Config{
		Node:       config.ID,
		Layouts:    config.Layouts,
		Log:        config.Log,
		Hub:        config.Hub,
		Site:       n.site,
		Roomy:      config.Store.Roomy,
		Load:       config.Store.Load,
		LoadRows:   config.Shape.LeafRows / 2,
		Draft:      n.draft,
		Unflushed:  config.Store.Unflushed,
		Writable:   config.Store.Writable,
		Retain:     config.Retain,
		SpillBytes: config.WriteSetBytes(),
		Scratch:    config.Store.Scratch(),
		Logger:     config.Logger,
	})
	if config.ReadOnly {
		n.manager.ReadOnly = errReadOnly
	}
	config.Store.Start(config.ID, config.Layouts, n.manager)
	go n.run()
	return n
}

func (n *Node) site(id layout.NodeID) txn.Site {
	if id == n.config.ID {
		return n.config.Store
	}
	return n.config.Cluster.Peer(id)
}

func (n *Node) peer(id layout.NodeID) Peer {
	if id == n.config.ID {
		return n.local
	}
	return n.config.Cluster.Peer(id)
}

// Local returns this node as its peers see it.
func (n *Node) Local() Peer { return n.local }

// Ready waits until the node has recovered and can commit.
func (n *Node) Ready(ctx context.Context) error { return n.manager.Await(ctx, 1) }

func (n *Node) run() {
	defer close(n.stopped)
	if err := n.recover(); err != nil {
		n.manager.Fail(err)
		return
	}
	var janitor sync.WaitGroup
	defer janitor.Wait()
	if !n.config.ReadOnly {
		// No writer must meet an index that was left unfinished. If this fails, the janitor tries again.
		_ = n.dropAbandoned(n.ctx)
		janitor.Go(n.keepHouse)
	}
	n.manager.Run(n.ctx, func() {
		if n.config.ReadOnly {
			return
		}
		// A last flush lets the log be cut, so that the next start has little to replay.
		ctx := context.WithoutCancel(n.ctx)
		if err := n.config.Store.Flush(ctx); err != nil {
			n.config.Logger.Warn("the last flush failed; the log has every commit", "cause", err)
		}
		n.manager.Horizon(ctx)
	})
}

// recover replays every node's log into the store, since any of them may hold commits of its partitions.
func (n *Node) recover() (err error) {
	defer fault.Recover(&err)
	if cluster := n.config.Cluster; cluster != nil {
		if err := n.insist(func() error { return cluster.Rejoin(n.ctx) }); err != nil {
			return err
		}
		if n.config.ID == layout.FirstNode {
			// The others learn where it listens only by being called.
			n.Announce(n.ctx)
		}
	}
	l, store := n.config.Layouts.Current(), n.config.Store
	mark := store.Mark()
	for _, member := range l.Nodes {
		if mark == mvcc.Latest {
			// A node without partitions need not wait for anyone.
			break
		}
		read := func(at wal.Position) (page wal.Page, err error) {
			err = n.insist(func() error {
				page, err = n.peer(member.ID).ReadLog(n.ctx, at, mark)
				if err != nil && member.ID != n.config.ID && !errors.Is(err, fault.ErrUnreachable) {
					// A node with a failed log answers again once it is restarted.
					err = fmt.Errorf("%w: %w", fault.ErrUnreachable, err)
				}
				return err
			})
			return page, err
		}
		if err := wal.Replay(read, func(writes mvcc.Writes) error { return store.Restore(n.ctx, writes) }); err != nil {
			return fmt.Errorf("replaying the log of node %d: %w", member.ID, err)
		}
	}
	store.Recovered()
	return nil
}

// insist repeats a call until the other node answers.
func (n *Node) insist(call func() error) error {
	for backoff, told := new(retry.Backoff), false; ; told = true {
		err := call()
		if n.ctx.Err() != nil {
			return errClosed
		}
		if !errors.Is(err, fault.ErrUnreachable) {
			return err
		}
		if !told {
			n.config.Logger.Warn("recovery waits for another node", "cause", err)
		}
		_ = backoff.Wait(n.ctx, err)
		// It may be back at another address.
		_, _ = n.config.Layouts.Refresh(n.ctx)
	}
}

// Stop returns once the node's commits are applied and flushed, or it has given up on that. It closes none of the parts.
func (n *Node) Stop() {
	n.stop(errClosed)
	<-n.stopped
}

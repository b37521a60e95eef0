// Package migrate moves a partition to another node while transactions go on.
// The origin coordinates:
//
//  1. Once the destination is ready, it records the move under a new epoch, and that starts buffering.
//  2. Managers write to both nodes. The origin refuses writes routed before the
//     epoch, so each write is either in what it pins next or sent to the destination.
//  3. It pins its tree, caches and flush mark, and streams them.
//  4. The destination drains its buffer, and drops only exact repeats.
//  5. The destination flushes, and is a synchronous replica. If it is to take over reads, it warms its page cache.
//  6. One write of the layout switches the owner, or lists the destination as a replica.
//
// Until that write the origin has every commit, so a move can be cancelled at
// any step.
package migrate

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

// Store is a node's partitions. A move is named by its epoch.
type Store interface {
	// Reserve keeps other splits, merges and moves away from a partition that this node owns.
	Reserve(ctx context.Context, id layout.PartitionID) (release func(), err error)
	// Pin returns the origin's versions, and the timestamp through which its tree has every commit.
	Pin(ctx context.Context, epoch layout.Revision) (s *partition.Partition, mark mvcc.Timestamp, release func(), err error)

	// Busy reports whether the node has had transactions just now.
	Busy() bool
	// Recovering reports whether the node is still replaying what it has missed, when Pin and Edit fail.
	Recovering() bool
	// Edit starts the destination's tree.
	Edit(ctx context.Context) (*btree.Edit, error)
	// Pressed reports whether the buffers are so full that writes may soon pause.
	Pressed() bool
	// Install ends the edit, makes its tree the copy that takes writes from now on, and
	// returns what was buffered until now. The copy's mark stands still.
	Install(ctx context.Context, epoch layout.Revision, edit *btree.Edit, tree *btree.Tree, mark mvcc.Timestamp) (buffer *lsmcache.Cache, err error)
	// Backfill adds versions to that copy. It skips those that are present or at or below its mark.
	Backfill(ctx context.Context, epoch layout.Revision, writes mvcc.Writes, skipped func(mvcc.Version)) error
	// Settle lets the mark go on, and makes the copy durable.
	Settle(ctx context.Context, epoch layout.Revision) error
	// Warm loads it into the page cache, as far as that has room.
	Warm(ctx context.Context, epoch layout.Revision) error
}

// Network is the other nodes.
type Network interface {
	// Deliver calls Mover.Receive on a node.
	Deliver(ctx context.Context, to layout.NodeID, m Message) (Receipt, error)
	// Announce tells every manager that answers of the newest layout.
	Announce(ctx context.Context)
}

// Mover plays a node's part in moves, as origin or destination. It is safe for many goroutines.
type Mover struct {
	self    layout.NodeID
	store   Store
	layouts *layout.Keeper
	network Network
	// skipped hears of each repeat that the destination drops.
	skipped  func(mvcc.Version)
	received struct{ bytes, buffered, repeats atomic.Int64 }

	ctx        context.Context
	stop       context.CancelFunc
	background sync.WaitGroup

	mu       sync.Mutex
	arrivals map[layout.Revision]*arrival
}

// New returns the mover of a node.
func New(self layout.NodeID, store Store, layouts *layout.Keeper, network Network) *Mover {
	m := &Mover{self: self, store: store, layouts: layouts, network: network, arrivals: map[layout.Revision]*arrival{}}
	m.skipped = func(mvcc.Version) { m.received.repeats.Add(1) }
	m.ctx, m.stop = context.WithCancel(context.Background())
	return m
}

// Totals sums up moves: the bytes of their leaves and versions, the changes that were buffered meanwhile, and the repeats that were dropped.
type Totals struct{ Bytes, Buffered, Repeats int64 }

// Received returns the totals of the moves that have come to this node.
func (m *Mover) Received() Totals {
	return Totals{m.received.bytes.Load(), m.received.buffered.Load(), m.received.repeats.Load()}
}

// Close ends the background work. No other call may be under way.
func (m *Mover) Close() {
	m.stop()
	m.background.Wait()
}

// Recover cancels the moves that this node was part of before it started: their buffers and pins are gone.
func (m *Mover) Recover(ctx context.Context) error {
	return m.cancel(ctx, func(p layout.Partition) bool { return p.Owner == m.self || p.Destination == m.self })
}

// cancel ends the moves of the partitions that match, with the origin in charge.
func (m *Mover) cancel(ctx context.Context, matches func(layout.Partition) bool) error {
	_, err := m.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		for _, t := range l.Tables() {
			for _, p := range t.Partitions {
				if p.Destination != 0 && matches(p) {
					l = l.CancelMove(p.MoveRevision)
				}
			}
		}
		return l, nil
	})
	return err
}

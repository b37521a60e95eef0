package migrate

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

// Store is a node's partitions. Its methods name a move by its move revision.
type Store interface {
	// Lock keeps other splits, merges and moves away from a partition that this node owns.
	Lock(ctx context.Context, id layout.PartitionID) (unlock func(), err error)
	// Pin returns this node's copy of the partition of a move, with its pending adds. It stays readable until unpin is called.
	// It gives ErrRecovering while the node is recovering.
	Pin(ctx context.Context, move layout.Revision) (p *partition.Partition, unpin func(), err error)
	// Busy reports whether the node has had transactions just now.
	Busy() bool
	// Recovering reports whether the node is still replaying commits that it has missed.
	Recovering() bool
	// Edit starts the destination's tree.
	Edit(ctx context.Context) (*btree.Edit, error)
	// BuffersFilling reports whether the buffers are so full that writes may soon pause.
	BuffersFilling() bool
	// Install ends the edit, makes p the copy that takes the move's writes from now on, and returns what was buffered until now.
	Install(ctx context.Context, edit *btree.Edit, p *partition.Partition) (buffer *lsmcache.Cache, err error)
	// Backfill adds older writes to the installed copy, but for those that skip reports.
	Backfill(ctx context.Context, move layout.Revision, writes mvcc.Writes, skip func(*partition.Partition, mvcc.Write) (bool, error)) error
	// FinishCatchUp lets the copy's flushed timestamp advance again, and flushes it.
	FinishCatchUp(ctx context.Context, move layout.Revision) error
}

// Network is the other nodes.
type Network interface {
	// Deliver calls Mover.Receive on a node.
	Deliver(ctx context.Context, to layout.NodeID, m Message) (Receipt, error)
	// Announce tells every node that answers of the newest layout.
	Announce(ctx context.Context)
}

// Mover plays a node's part in moves, as origin or destination. It is safe for many goroutines.
type Mover struct {
	self    layout.NodeID
	store   Store
	layouts *layout.Keeper
	network Network
	// skipped is called with each repeat that the destination drops.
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

// Received returns the totals of the moves that have come to this node.
func (m *Mover) Received() backend.MoveTotals {
	return backend.MoveTotals{Bytes: m.received.bytes.Load(), Buffered: m.received.buffered.Load(), Repeats: m.received.repeats.Load()}
}

// ErrRecovering cancels a move on a node that may lack some commits.
var ErrRecovering = fmt.Errorf("%w: it is replaying what it has missed", layout.ErrMoveCancelled)

// Close ends the background work. No other call may be under way.
func (m *Mover) Close() {
	m.stop()
	m.background.Wait()
}

// Recover cancels the moves that this node was part of before it started: their buffers and pins are gone.
func (m *Mover) Recover(ctx context.Context) error {
	return m.cancel(ctx, func(p layout.Partition) bool { return p.Owner == m.self || p.Destination == m.self })
}

// cancel ends the moves of the partitions that match, and leaves each with its origin.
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

package node

import (
	"context"

	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/scratch"
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/wal"
)

// Owner is what a node does for the partitions that it owns. For others it gives fault.ErrRedirect.
type Owner interface {
	txn.Site
	// Sizes estimates the partitions of a table that the node owns at a revision.
	Sizes(ctx context.Context, revision layout.Revision, table schema.TableID) (map[layout.PartitionID]Size, error)
	Split(ctx context.Context, id layout.PartitionID) error
	Merge(ctx context.Context, id layout.PartitionID) error
	Compact(ctx context.Context, effort Effort) error
	Check(ctx context.Context) (backend.Checked, error)
}

// Effort is how far a compaction goes. The numbers are sent: only append.
type Effort uint8

const (
	// Thorough drops all that nobody can read.
	Thorough Effort = iota
	// Light does now what the background work would do soon.
	Light
)

// Size is an estimate.
type Size struct {
	Rows  int64 `cbor:"1,keyasint,omitempty"`
	Bytes int64 `cbor:"2,keyasint,omitempty"`
}

// Peer is a node as other nodes reach it, and as it reaches itself.
type Peer interface {
	Owner
	Move(ctx context.Context, id layout.PartitionID, to layout.NodeID) error
	ReadLog(ctx context.Context, at wal.Position, above mvcc.Timestamp) (wal.Page, error)
	// CatchUp returns once the node's new transactions see at least this view, and the hub has its report.
	CatchUp(ctx context.Context, view txn.View) error
}

// Store is a node's own partitions.
type Store interface {
	Owner
	// Start begins the background work. Until Recovered, the store takes writes and serves nothing.
	Start(id layout.NodeID, layouts *layout.Keeper, clock Clock)
	// Mark returns the timestamp at or below which no partition needs a replay.
	Mark() mvcc.Timestamp
	// Restore adds the logged writes that belong to this node.
	Restore(ctx context.Context, writes mvcc.Writes) error
	Recovered()
	// Load starts leaves that a transaction may graft into a partition.
	Load(view *row.View) txn.Loader
	// Scratch returns the memory and the disk that the node's queries share.
	Scratch() *scratch.Space
	// Unflushed returns the oldest timestamp that is only in memory, or mvcc.Latest.
	Unflushed() mvcc.Timestamp
	// Writable returns why the store wants no new commits, if it does not.
	Writable() error
	// Roomy reports whether Apply would take some writes without a pause.
	Roomy() bool
	Flush(ctx context.Context) error
}

// Clock is what a store needs to know of transactions.
type Clock interface {
	// Snapshot returns a timestamp through which every commit has been applied.
	Snapshot() mvcc.Timestamp
	// Horizon returns a timestamp below which nobody will read.
	Horizon(ctx context.Context) mvcc.Timestamp
}

type local struct {
	Owner
	node *Node
}

// Apply holds other nodes off while the store can't flush. They try again.
func (l *local) Apply(ctx context.Context, revision layout.Revision, writes mvcc.Writes) error {
	if err := l.node.config.Store.Writable(); err != nil {
		return err
	}
	return l.Owner.Apply(ctx, revision, writes)
}

func (l *local) Move(ctx context.Context, id layout.PartitionID, to layout.NodeID) error {
	return l.node.config.Cluster.Move(ctx, id, to)
}

func (l *local) ReadLog(_ context.Context, at wal.Position, above mvcc.Timestamp) (wal.Page, error) {
	return l.node.config.Log.Read(at, above)
}

func (l *local) CatchUp(ctx context.Context, view txn.View) error {
	if _, err := l.node.config.Layouts.Reach(ctx, view.Revision); err != nil || view.Snapshot == 0 {
		return err
	}
	err := l.node.manager.Await(ctx, view.Snapshot)
	l.node.manager.Horizon(ctx)
	return err
}

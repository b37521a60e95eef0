package node

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// Owner is what a node does for the partitions that it owns. For others it gives errs.ErrRedirect.
type Owner interface {
	store.StoreClient
	// Sizes estimates the partitions of a table that the node owns at a revision.
	Sizes(ctx context.Context, revision layout.Revision, table schema.TableID) (map[layout.PartitionID]store.Size, error)
	Split(ctx context.Context, order layout.Order) error
	Merge(ctx context.Context, order layout.Order) error
	Compact(ctx context.Context, effort store.Effort) error
	Check(ctx context.Context) (backend.Checked, error)
	// Verify tests the checksums of the node's copy of some keys, and Digest sums up its rows. It may be a replica.
	Verify(ctx context.Context, revision layout.Revision, table schema.TableID, keys key.Range) error
	Digest(ctx context.Context, read store.Read, keys key.Range) (store.Digest, error)
}

// Peer is a node as other nodes reach it, and as it reaches itself.
type Peer interface {
	Owner
	// Sequencer, or else its calls, gives errs.ErrFenced unless the node leads.
	Sequencer() (sequencer.Service, error)
	Checker() conflict.Checker
	Owned() ownership.Owner
	LogReplica() logger.Replica
	Move(ctx context.Context, order layout.Move) error
	// CatchUp returns once the node's new transactions see at least this view, and the hub has its report.
	CatchUp(ctx context.Context, view layout.View) error
	// Withdraw keeps the commit of a ticket from being made, unless it has its timestamp already.
	Withdraw(ctx context.Context, ticket mvcc.Ticket) error
	Ping(ctx context.Context) error
	Usage(ctx context.Context) (backend.Usage, error)
	Refer(ctx context.Context, r backend.Referral) error
	// Balancing is of use only from the leader.
	Balancing(ctx context.Context) (backend.Balancing, error)
}

// Store is a node's own partitions.
type Store interface {
	Owner
	// Start begins the background work. Until Recovered, the store takes writes and serves nothing.
	Start(id layout.NodeID, layouts *layout.Keeper, clock store.Clock, sites func(layout.NodeID) store.StoreClient)
	// Damaged returns the damage that reads have met, as far as it is still there.
	Damaged(ctx context.Context) []store.Damage
	// Flushed returns the timestamp at or below which no partition needs a replay.
	Flushed() mvcc.Timestamp
	// Replay adds the logged writes that belong to this node.
	Replay(ctx context.Context, writes mvcc.Writes) error
	// Recovered says that the store has all that was committed before the node was admitted at a revision.
	Recovered(admitted layout.Revision)
	// Recovering reports whether it has yet to hear that of the node's present admission.
	Recovering() bool
	// StagedRun returns a hold on the durable copy of another node's run, or nil.
	StagedRun(id sortedrun.ID) *sortedrun.File
	// Load starts leaves that a transaction may graft into a partition.
	Load(view *row.View) store.Loader
	// TempSpace returns the memory and the disk that the node's queries share.
	TempSpace() *tempfile.Space
	// Unflushed returns the oldest timestamp that the trees may lack, or mvcc.Latest.
	Unflushed() mvcc.Timestamp
	// Writable returns why the store wants no new commits, if it does not.
	Writable() error
	// HasCapacity reports whether Apply would take some writes without a pause.
	HasCapacity() bool
	Flush(ctx context.Context) error
}

type local struct {
	Owner
	node       *Node
	precedence precedence
}

// Apply holds other nodes off while the store can't flush. They try again.
func (l *local) Apply(ctx context.Context, revision layout.Revision, writes mvcc.Writes) error {
	if err := l.node.config.Store.Writable(); err != nil {
		return err
	}
	return l.Owner.Apply(ctx, revision, writes)
}

func (l *local) Withdraw(_ context.Context, ticket mvcc.Ticket) error {
	l.node.manager.Withdraw(ticket)
	return nil
}

func (l *local) Ping(context.Context) error { return l.node.Failure() }

func (l *local) CatchUp(ctx context.Context, view layout.View) error {
	if _, err := l.node.config.Layouts.Reach(ctx, view.Revision); err != nil || view.Snapshot == 0 {
		return err
	}
	err := l.node.manager.Await(ctx, view.Snapshot)
	l.node.manager.Heartbeat(ctx)
	return err
}

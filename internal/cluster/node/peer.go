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
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// Owner is what a node does for the partitions that it owns. For others it gives errs.ErrRedirect.
type Owner interface {
	txn.Site
	// Sizes estimates the partitions of a table that the node owns at a revision.
	Sizes(ctx context.Context, revision layout.Revision, table schema.TableID) (map[layout.PartitionID]Size, error)
	Split(ctx context.Context, order layout.Order) error
	Merge(ctx context.Context, order layout.Order) error
	Compact(ctx context.Context, effort Effort) error
	Check(ctx context.Context) (backend.Checked, error)
	// Verify tests the checksums of the node's copy of some keys, and Digest sums up its rows. It may be a replica.
	Verify(ctx context.Context, revision layout.Revision, table schema.TableID, keys key.Range) error
	Digest(ctx context.Context, read txn.Read, keys key.Range) (Digest, error)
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
	// Hub, or else its calls, gives errs.ErrFenced unless the node leads.
	Hub() (sequencer.Hub, error)
	Checker() conflict.Checker
	Owned() ownership.Owner
	Holder() logger.Holder
	Move(ctx context.Context, order layout.Move) error
	// CatchUp returns once the node's new transactions see at least this view, and the hub has its report.
	CatchUp(ctx context.Context, view sequencer.View) error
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
	Start(id layout.NodeID, layouts *layout.Keeper, clock Clock, sites func(layout.NodeID) txn.Site)
	// Damaged returns the damage that reads have met, as far as it is still there.
	Damaged(ctx context.Context) []Damage
	// Mark returns the timestamp at or below which no partition needs a replay.
	Mark() mvcc.Timestamp
	// Restore adds the logged writes that belong to this node.
	Restore(ctx context.Context, writes mvcc.Writes) error
	// Recovered says that the store has all that was committed before the node was admitted at a revision.
	Recovered(admitted layout.Revision)
	// Recovering reports whether it has yet to hear that of the node's present admission.
	Recovering() bool
	// StagedRun returns a hold on the durable copy of another node's run, or nil.
	StagedRun(id logger.RunID) *sortedrun.File
	// Load starts leaves that a transaction may graft into a partition.
	Load(view *row.View) txn.Loader
	// Scratch returns the memory and the disk that the node's queries share.
	Scratch() *tempfile.Space
	// Unflushed returns the oldest timestamp that the trees may lack, or mvcc.Latest.
	Unflushed() mvcc.Timestamp
	// Writable returns why the store wants no new commits, if it does not.
	Writable() error
	// Roomy reports whether Apply would take some writes without a pause.
	Roomy() bool
	Flush(ctx context.Context) error
}

// Clock is what a store needs to know of transactions.
type Clock interface {
	// Time returns the time of day.
	Time() mvcc.Timestamp
	// Snapshot returns a timestamp through which every commit has been applied.
	Snapshot() mvcc.Timestamp
	// Horizon returns a timestamp below which nobody will read.
	Horizon(ctx context.Context) mvcc.Timestamp
	// Gaps returns all the timestamps at which nobody will read, as far as Horizon has last heard.
	Gaps() mvcc.Gaps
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

func (l *local) CatchUp(ctx context.Context, view sequencer.View) error {
	if _, err := l.node.config.Layouts.Reach(ctx, view.Revision); err != nil || view.Snapshot == 0 {
		return err
	}
	err := l.node.manager.Await(ctx, view.Snapshot)
	l.node.manager.Horizon(ctx)
	return err
}

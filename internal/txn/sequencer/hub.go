// Package sequencer has the two roles of which a cluster has only one: the [Sequencer] and the
// [SnapshotServer]. They never see a key. A manager has one call of each kind under way, for all
// the commits that it has gathered meanwhile, so their load grows with the nodes and not with the transactions.
package sequencer

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Service is those roles as a manager reaches them: in this process, or on the leader.
//
// After a failed Grant or Finish a manager can't know what the hub thinks it holds.
// It registers again, and the leader settles what it had in flight from its log.
type Service interface {
	// Register starts an epoch, and ends the node's last one.
	Register(ctx context.Context, a Registration) (Session, error)
	// Grant gives out timestamps for a group of commits.
	Grant(ctx context.Context, s Session, count int) (Grant, error)
	// Finish says that the commits in some granted ranges are applied, or will never be.
	Finish(ctx context.Context, s Session, done Done) (layout.View, error)
	// Reserve returns the last of some timestamps that no commit will have, above all given out before.
	// It is a barrier: snapshots from there on have the revision, and so have the commits that follow.
	Reserve(ctx context.Context, s Session, r Reservation) (mvcc.Timestamp, error)
	// Watch waits for a snapshot above the one that the manager has.
	Watch(ctx context.Context, s Session, snapshot mvcc.Timestamp) (layout.View, error)
	// Publish waits until every node that is up has a snapshot that this one has.
	Publish(ctx context.Context, s Session, snapshot mvcc.Timestamp) error
	// Heartbeat takes a node's report, and renews its lease.
	Heartbeat(ctx context.Context, s Session, report Report) (Status, error)
	// Leave gives a node's work to others without waiting for its lease, which it has given up.
	Leave(ctx context.Context, s Session) error
}

// Registration asks for an epoch.
type Registration struct {
	Node        layout.NodeID      `cbor:"1,keyasint"`
	Incarnation layout.Incarnation `cbor:"2,keyasint"`
	// WasStandalone says that the node has been running since it was alone.
	WasStandalone bool   `cbor:"3,keyasint,omitempty"`
	Report        Report `cbor:"4,keyasint"`
}

// Session is a manager in one of its epochs.
type Session struct {
	Node  layout.NodeID `cbor:"1,keyasint"`
	Epoch layout.Epoch  `cbor:"2,keyasint"`
}

// Grant is the timestamps of a group.
type Grant struct {
	// Range ends with a timestamp for each commit, in order.
	Range Range `cbor:"1,keyasint"`
	// Revision is the oldest by which they may be checked and routed.
	Revision layout.Revision `cbor:"2,keyasint"`
}

// Done is finished ranges, and the revision that routed their writes.
type Done struct {
	Ranges   []Range         `cbor:"1,keyasint"`
	Revision layout.Revision `cbor:"2,keyasint"`
}

// Reservation asks for timestamps.
type Reservation struct {
	Count    int             `cbor:"1,keyasint"`
	Revision layout.Revision `cbor:"2,keyasint,omitempty"`
}

// Needs is what is still needed of the past.
type Needs struct {
	// Oldest is at or below every snapshot that is open or may yet be.
	Oldest mvcc.Timestamp `cbor:"1,keyasint,omitempty"`
	// Durable is the timestamp through which the trees have every commit, so that no log need.
	Durable mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
	// Gaps has no snapshot that is open or may yet be. A node's own starts with all that lies below
	// Oldest. One of a release without gaps reports none, which leaves the whole cluster none.
	Gaps mvcc.Gaps `cbor:"3,keyasint,omitempty"`
}

// Report is what a node says of itself.
type Report struct {
	Needs    Needs           `cbor:"1,keyasint"`
	Revision layout.Revision `cbor:"2,keyasint,omitempty"`
	// Log is the oldest that it may still write to.
	Log mvcc.LogID `cbor:"3,keyasint,omitempty"`
	// Unreachable has the nodes that do not answer it.
	Unreachable []layout.NodeID `cbor:"4,keyasint,omitempty"`
	Clock       mvcc.Timestamp  `cbor:"5,keyasint,omitempty"`
}

// Status answers a report.
type Status struct {
	// Needs is those of the whole cluster.
	Needs Needs `cbor:"1,keyasint"`
	// View has the newest revision.
	View layout.View `cbor:"2,keyasint"`
	// Lease is how long, from when it sent the report, the node will surely not be taken for down.
	Lease time.Duration `cbor:"3,keyasint,omitempty"`
	// Time is the time of day that the nodes agree on, if they do yet.
	Time mvcc.Timestamp `cbor:"4,keyasint,omitempty"`
}

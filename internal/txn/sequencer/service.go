// Package sequencer has the two roles that exist once in a cluster, on its leader. The [Sequencer] hands out commit timestamps, and the
// [SnapshotServer] publishes the newest timestamp through which every commit is applied. Neither ever sees a key. A node makes one call for
// a whole group of commits, so their load grows with the nodes and not with the transactions. Start at [Service].
package sequencer

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Service is the two roles as a transaction manager calls them, in this process or on the leader.
//
// After a failed Grant or Finish, a node can't know which timestamps the service thinks it holds. It registers again, and the leader
// decides the commits that it had in flight from its log.
type Service interface {
	// Register starts an epoch, and ends the node's last one.
	Register(ctx context.Context, a Registration) (Session, error)
	// Grant gives out timestamps for a group of commits.
	Grant(ctx context.Context, s Session, count int) (Grant, error)
	// Finish says that the commits in some granted ranges are applied, or will never be.
	Finish(ctx context.Context, s Session, done Done) (layout.View, error)
	// Reserve returns the last of some timestamps that no commit will have, above all given out before. It is a barrier: the snapshots from
	// that timestamp on, and the commits that follow it, have at least the reservation's revision.
	Reserve(ctx context.Context, s Session, r Reservation) (mvcc.Timestamp, error)
	// Watch waits for a snapshot above the one that the caller has.
	Watch(ctx context.Context, s Session, snapshot mvcc.Timestamp) (layout.View, error)
	// Publish waits until every node that is up has reached a snapshot.
	Publish(ctx context.Context, s Session, snapshot mvcc.Timestamp) error
	// Heartbeat takes a node's report, and renews its lease.
	Heartbeat(ctx context.Context, s Session, report Report) (Status, error)
	// Leave says that a node has given up its lease, so that others can take over its work at once.
	Leave(ctx context.Context, s Session) error
}

// Registration asks for an epoch.
type Registration struct {
	Node        layout.NodeID      `cbor:"1,keyasint"`
	Incarnation layout.Incarnation `cbor:"2,keyasint"`
	// WasStandalone says that the node has not restarted since it was a standalone node.
	WasStandalone bool   `cbor:"3,keyasint,omitempty"`
	Report        Report `cbor:"4,keyasint"`
}

// Session names a node in one of its epochs.
type Session struct {
	Node  layout.NodeID `cbor:"1,keyasint"`
	Epoch layout.Epoch  `cbor:"2,keyasint"`
}

// Grant is the timestamps of a group.
type Grant struct {
	// Range ends with a timestamp for each commit, in order.
	Range Range `cbor:"1,keyasint"`
	// Revision is the oldest layout by which the commits may be checked and routed.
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

// Needs says how much history a node, or the whole cluster, still needs.
type Needs struct {
	// Oldest is at or below every snapshot that is open or may yet be.
	Oldest mvcc.Timestamp `cbor:"1,keyasint,omitempty"`
	// Durable is the timestamp through which the trees have every commit, so that the logs need not keep them.
	Durable mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
	// Gaps is the timestamps at which no snapshot is or will be open. A node's own gaps start with all that lies below Oldest. A node of a
	// release without gaps reports none, and then the whole cluster has none.
	Gaps mvcc.Gaps `cbor:"3,keyasint,omitempty"`
}

// Report is what a node tells the leader in a heartbeat.
type Report struct {
	Needs    Needs           `cbor:"1,keyasint"`
	Revision layout.Revision `cbor:"2,keyasint,omitempty"`
	// Log is the oldest log that the node may still write to.
	Log mvcc.LogID `cbor:"3,keyasint,omitempty"`
	// Unreachable has the nodes that do not answer this node.
	Unreachable []layout.NodeID `cbor:"4,keyasint,omitempty"`
	Clock       mvcc.Timestamp  `cbor:"5,keyasint,omitempty"`
}

// Status answers a report.
type Status struct {
	// Needs is what the whole cluster needs.
	Needs Needs `cbor:"1,keyasint"`
	// View has the newest revision.
	View layout.View `cbor:"2,keyasint"`
	// Lease is how long the node will surely not be declared down, counted from when it sent the report.
	Lease time.Duration `cbor:"3,keyasint,omitempty"`
	// Time is the time of day that the nodes agree on, if they do yet.
	Time mvcc.Timestamp `cbor:"4,keyasint,omitempty"`
}

package txn

import (
	"context"

	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
)

// Hub is the sequencer, the snapshot server and the conflict manager, as a
// manager reaches them: in this process, or on the first node.
//
// After any failed call a manager can't know what the hub thinks it holds. It
// finishes its logged commits and registers again, which gives back the rest.
type Hub interface {
	// Register starts an epoch, and says that nothing of the node's earlier ones is in flight.
	// It waits until every node has said so to this hub.
	Register(ctx context.Context, s Session, report Report) (View, error)
	// Claim returns nil if the claim holds.
	Claim(ctx context.Context, s Session, claim Claim) (*Conflict, error)
	// Fence claims the ranges of a large transaction.
	Fence(ctx context.Context, s Session, fence Fence) (Fenced, error)
	Release(ctx context.Context, s Session, txn ID) error
	// Grant checks a group of commits and gives them timestamps.
	Grant(ctx context.Context, s Session, claims []Claim) (Grant, error)
	// Finish says that the commits in some granted ranges are applied, or will never be.
	Finish(ctx context.Context, s Session, done Done) (View, error)
	// Reserve returns the last of count timestamps that no commit will have, above all given out before.
	// It is a barrier: snapshots from there on have the hub's layout, and so have the commits that follow.
	Reserve(ctx context.Context, s Session, count int) (mvcc.Timestamp, error)
	// Watch waits for a snapshot above this one.
	Watch(ctx context.Context, s Session, snapshot mvcc.Timestamp) (View, error)
	// Exchange takes a node's report, and returns the least of all nodes', with the newest revision.
	Exchange(ctx context.Context, s Session, report Report) (Report, error)
}

// Epoch counts a manager's registrations. It never goes back.
type Epoch uint64

// Session is a manager in one of its epochs.
type Session struct {
	Node  layout.NodeID `cbor:"1,keyasint"`
	Epoch Epoch         `cbor:"2,keyasint"`
}

// Grant answers a group of claims.
type Grant struct {
	// Range ends with a timestamp for each claim, in order.
	Range Range `cbor:"1,keyasint"`
	// Conflicts has nil for each claim that may commit.
	Conflicts []*Conflict `cbor:"2,keyasint"`
}

func (g Grant) commit(i int) mvcc.Timestamp {
	return g.Range.Last - mvcc.Timestamp(len(g.Conflicts)-1-i)
}

// Done is finished ranges, and the revision that routed their writes.
type Done struct {
	Ranges   []Range         `cbor:"1,keyasint"`
	Revision layout.Revision `cbor:"2,keyasint"`
}

// Report is what a node still needs of the past.
type Report struct {
	// Oldest is at or below every snapshot that is open or may yet be.
	Oldest mvcc.Timestamp `cbor:"1,keyasint,omitempty"`
	// Durable is the timestamp through which the trees have every commit, so that no log need.
	Durable  mvcc.Timestamp  `cbor:"2,keyasint,omitempty"`
	Revision layout.Revision `cbor:"3,keyasint,omitempty"`
}

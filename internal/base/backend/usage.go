package backend

import (
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Usage is what a node has measured over the last few seconds.
type Usage struct {
	Recovering bool `cbor:"1,keyasint,omitempty"`
	// CPU is the number of cores that the node's process keeps busy, out of Cores.
	CPU   float64 `cbor:"2,keyasint,omitempty"`
	Cores int     `cbor:"3,keyasint,omitempty"`
	// Quota, unless it is zero, is the number of cores that the node's container may use.
	Quota float64 `cbor:"20,keyasint,omitempty"`
	// Cached is the bytes in the node's caches, and Budget its memory limit.
	Cached int64 `cbor:"4,keyasint,omitempty"`
	Budget int64 `cbor:"5,keyasint,omitempty"`
	// Read is the bytes a second that the node reads from its segments.
	Read float64 `cbor:"6,keyasint,omitempty"`
	// Clients counts the node's clients, Calls their calls in a second, and Transactions their open transactions.
	Clients      int        `cbor:"7,keyasint,omitempty"`
	Calls        float64    `cbor:"8,keyasint,omitempty"`
	Transactions int        `cbor:"9,keyasint,omitempty"`
	Received     MoveTotals `cbor:"10,keyasint,omitzero"`
	// Work is the sum of the reads and writes in Copies.
	Work   float64                          `cbor:"11,keyasint,omitempty"`
	Copies map[layout.PartitionID]CopyUsage `cbor:"12,keyasint,omitempty"`
}

// Capacity returns the cores that the node can keep busy.
func (u Usage) Capacity() float64 {
	cores := float64(max(u.Cores, 1))
	if u.Quota > 0 {
		return min(u.Quota, cores)
	}
	return cores
}

// Concurrency counts the costs of concurrency control on a node since it started.
type Concurrency struct {
	// Refused counts the claims and commits that were refused, and Spurious those among them that lost to a commit which then failed.
	Refused, Spurious int64
	// Undecided counts the refusals that may yet turn out to be spurious.
	Undecided int64
	// LockCalls and ReadCalls count the calls of Locking transactions to other nodes, for locks and for reads. TransferCalls counts the
	// calls that transfer or give up the ownership of rows.
	LockCalls, ReadCalls, TransferCalls int64
	// OwnedRows counts the rows that the node owns now.
	OwnedRows int
}

// CopyUsage describes a node's copy of a partition.
type CopyUsage struct {
	Load  loadstats.Reading `cbor:"1,keyasint,omitzero"`
	Rows  int64             `cbor:"2,keyasint,omitempty"`
	Bytes int64             `cbor:"3,keyasint,omitempty"`
}

// MoveTotals sums up the moves that have come to a node since it started.
type MoveTotals struct {
	Bytes    int64 `cbor:"1,keyasint,omitempty"`
	Buffered int64 `cbor:"2,keyasint,omitempty"`
	Repeats  int64 `cbor:"3,keyasint,omitempty"`
}

// Balancing is the state of the balancer.
type Balancing struct {
	Paused bool `cbor:"1,keyasint,omitempty"`
	// Plan is what the balancer would do next, and Recent what it has done in this leader's term, oldest first.
	Plan   []BalancerAction `cbor:"2,keyasint,omitempty"`
	Recent []BalancerAction `cbor:"3,keyasint,omitempty"`
}

// BalancerAction is an action of the balancer, in words.
type BalancerAction struct {
	At      mvcc.Timestamp `cbor:"1,keyasint"`
	What    string         `cbor:"2,keyasint"`
	Why     string         `cbor:"3,keyasint"`
	Failure string         `cbor:"4,keyasint,omitempty"`
}

// Referral asks a number of a node's clients to switch to another node between their transactions.
type Referral struct {
	To      layout.NodeID `cbor:"1,keyasint"`
	Clients int           `cbor:"2,keyasint"`
}

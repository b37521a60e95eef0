package backend

import (
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Usage is what a node has measured over the last few seconds.
type Usage struct {
	Recovering bool `cbor:"1,keyasint,omitempty"`
	// CPU is the cores that its process uses, of so many.
	CPU   float64 `cbor:"2,keyasint,omitempty"`
	Cores int     `cbor:"3,keyasint,omitempty"`
	// Quota, unless it is zero, is the cores that its container may use.
	Quota float64 `cbor:"20,keyasint,omitempty"`
	// Cached is the bytes in its caches, and Budget its memory.
	Cached int64 `cbor:"4,keyasint,omitempty"`
	Budget int64 `cbor:"5,keyasint,omitempty"`
	// Read is the bytes a second that it reads from its segments.
	Read float64 `cbor:"6,keyasint,omitempty"`
	// Calls is what its clients ask in a second, and Transactions those that they have open.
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

// Concurrency is what keeping transactions apart has cost a node since it started.
type Concurrency struct {
	// Refused is the claims and commits that its conflict manager has refused, and Spurious those that lost to a commit which then failed.
	Refused, Spurious int64
	// Undecided is those that may yet turn out to be spurious.
	Undecided int64
	// The calls to other nodes: by Locking transactions to take and release locks and to read, and by anybody to transfer or cede rows.
	LockCalls, ReadCalls, TransferCalls int64
	// OwnedRows is those that it keeps now.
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
	// Plan is what it would do next, and Recent what it has done in this leader's term, oldest first.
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

// Referral sends some of a node's clients to another, between their transactions.
type Referral struct {
	To      layout.NodeID `cbor:"1,keyasint"`
	Clients int           `cbor:"2,keyasint"`
}

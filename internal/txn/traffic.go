package txn

import (
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/conflict"
	"github.com/kivi-engine/kivi/internal/layout"
)

// Concurrency is what keeping transactions apart has cost a node since it started.
type Concurrency struct {
	conflict.Tally
	// The calls to other nodes: by Locking transactions to take and release locks and to read, and by anybody to transfer or cede rows.
	LockCalls, ReadCalls, TransferCalls int64
	// OwnedRows is those that it keeps now.
	OwnedRows int
}

type traffic struct{ locks, reads, transfers atomic.Int64 }

func (m *Manager) count(calls *atomic.Int64, to layout.NodeID) {
	if to != m.Node {
		calls.Add(1)
	}
}

// Concurrency returns the counts.
func (m *Manager) Concurrency() Concurrency {
	return Concurrency{m.Conflicts.Tally(), m.traffic.locks.Load(), m.traffic.reads.Load(), m.traffic.transfers.Load(), m.owned.Count()}
}

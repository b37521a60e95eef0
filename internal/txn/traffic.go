package txn

import (
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// traffic counts the calls that backend.Concurrency describes.
type traffic struct{ locks, reads, transfers atomic.Int64 }

func (m *Manager) count(calls *atomic.Int64, to layout.NodeID) {
	if to != m.Node {
		calls.Add(1)
	}
}

// Concurrency returns the counts since the node started.
func (m *Manager) Concurrency() backend.Concurrency {
	tally := m.Conflicts.Tally()
	return backend.Concurrency{
		Refused: tally.Refused, Spurious: tally.Spurious, Undecided: tally.Undecided, OwnedRows: m.owned.Count(),
		LockCalls: m.traffic.locks.Load(), ReadCalls: m.traffic.reads.Load(), TransferCalls: m.traffic.transfers.Load(),
	}
}

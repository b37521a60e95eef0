package txn

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// leave spares the others the wait for the end of this node's lease.
func (m *Manager) leave(e *epoch) {
	m.lease.giveUp()
	ctx, cancel := context.WithTimeout(context.Background(), exchangeTimeout)
	defer cancel()
	if err := e.hub.Leave(ctx, e.Session); err != nil {
		m.Logger.Debug("the leader has not heard that the node leaves", "cause", err)
	}
}

// retire repeats that for a node whose drain waits for it. It may have led, and then left between two leaders.
func (m *Manager) retire() {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	for backoff := new(wait.Backoff); ; {
		l := m.Layouts.Current()
		self := l.Node(m.Node)
		if self.Stage != layout.Retiring || self.Down || self.Incarnation != m.Log.Incarnation {
			return
		}
		m.lease.giveUp()
		leader, err := m.Sequencer(l.CurrentLeader())
		if err == nil {
			err = leader.Leave(ctx, sequencer.Session{Node: m.Node, Epoch: self.Epoch})
		}
		if backoff.Wait(ctx, err) != nil {
			return
		}
		_, _ = m.Layouts.Refresh(ctx)
	}
}

package txn

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/logger"
)

// A client that has lost the answer to a commit asks any node about its ticket. That node first makes sure that the
// commit can't get a timestamp any more: it withdraws the ticket at the manager, unless that has been down or restarted,
// which voids it anyway. It then waits until all timestamps so far are decided, and looks in the manager's logs.

// mostWithdrawn bounds the tickets that a manager refuses. One is withdrawn for each connection that breaks during a commit.
const mostWithdrawn = 1 << 16

// withdrawn is a set that forgets its oldest.
type withdrawn struct {
	some  atomic.Bool
	mu    sync.Mutex
	names map[mvcc.Ticket]bool
	order []mvcc.Ticket
}

func (w *withdrawn) has(name mvcc.Ticket) bool {
	if name == 0 || !w.some.Load() {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.names[name]
}

// Withdraw keeps the commit of a ticket from being made, unless it has its timestamp already.
func (m *Manager) Withdraw(name mvcc.Ticket) {
	w := &m.withdrawn
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.some.Swap(true) {
		w.names = map[mvcc.Ticket]bool{}
	}
	if w.names[name] {
		return
	}
	if w.names[name], w.order = true, append(w.order, name); len(w.order) > mostWithdrawn {
		delete(w.names, w.order[0])
		w.order = w.order[1:]
	}
}

// Name gives the transaction's commit a ticket.
func (tx *Txn) Name(ticket backend.Ticket) { tx.ticket = ticket }

// Resolve returns the timestamp of a ticket's commit, or zero if that has not been made and never will be.
func (m *Manager) Resolve(ctx context.Context, t backend.Ticket, withdraw func(context.Context) error) (commit mvcc.Timestamp, _ error) {
	err := m.Route(ctx, t.Revision, func(l *layout.Layout) error {
		if n := l.Node(t.Node); n.Down || n.JoinRevision > t.Revision {
			return nil
		}
		return withdraw(ctx)
	})
	if err == nil {
		err = m.settleInNewestTerm(ctx)
	}
	if err != nil {
		return 0, err
	}
	err = m.Route(ctx, 0, func(*layout.Layout) (err error) {
		commit, err = m.Logs().Outcome(ctx, t.Node, t.Name, t.After)
		return err
	})
	return commit, err
}

// settleInNewestTerm is a Settle that no deposed leader has answered.
func (m *Manager) settleInNewestTerm(ctx context.Context) error {
	for {
		term := m.Layouts.Current().Term
		if err := m.Barrier(ctx); err != nil {
			return err
		}
		if l, err := m.NewestLayout(ctx); err != nil || l.Term == term {
			return err
		}
	}
}

// Logs returns the logs of the cluster.
func (m *Manager) Logs() logger.Logs {
	return logger.Logs{Node: m.Node, Layouts: m.Layouts, LogReplica: m.LogReplica}
}

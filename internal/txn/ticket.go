package txn

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Tickets tells a client that has lost the answer to a commit what became of it. The client names the commit by a ticket.
type Tickets struct {
	router    *Router
	session   *Session
	withdrawn ticketSet
}

// Withdraw keeps the commit of a ticket from being made on this node, unless it has its timestamp already.
func (t *Tickets) Withdraw(name mvcc.Ticket) { t.withdrawn.add(name) }

// Resolve returns the timestamp of a ticket's commit, or zero if that has not been made and never will be. Any node can answer.
// It calls withdraw, unless the commit's node has been down or has restarted, which voids the ticket anyway. It then
// waits until all timestamps so far are decided, and searches the logs.
func (t *Tickets) Resolve(ctx context.Context, ticket backend.Ticket, withdraw func(context.Context) error) (commit mvcc.Timestamp, _ error) {
	err := t.router.Route(ctx, ticket.Revision, func(l *layout.Layout) error {
		if n := l.Node(ticket.Node); n.Down || n.JoinRevision > ticket.Revision {
			return nil
		}
		return withdraw(ctx)
	})
	if err == nil {
		err = t.barrierInNewestTerm(ctx)
	}
	if err != nil {
		return 0, err
	}
	err = t.router.Route(ctx, 0, func(*layout.Layout) (err error) {
		commit, err = t.router.logs().Outcome(ctx, ticket.Node, ticket.Name, ticket.After)
		return err
	})
	return commit, err
}

// barrierInNewestTerm is a Barrier that no deposed leader has answered.
func (t *Tickets) barrierInNewestTerm(ctx context.Context) error {
	for {
		term := t.router.layouts.Current().Term
		if err := t.session.Barrier(ctx); err != nil {
			return err
		}
		if l, err := t.router.NewestLayout(ctx); err != nil || l.Term == term {
			return err
		}
	}
}

// mostWithdrawn bounds the tickets that a node remembers to refuse. One is withdrawn for each connection that breaks during a commit.
const mostWithdrawn = 1 << 16

// ticketSet is a bounded set that forgets its oldest tickets first.
type ticketSet struct {
	// used spares commits the mutex until the first ticket is added.
	used  atomic.Bool
	mu    sync.Mutex
	names map[mvcc.Ticket]bool
	order []mvcc.Ticket
}

func (s *ticketSet) has(name mvcc.Ticket) bool {
	if name == 0 || !s.used.Load() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.names[name]
}

func (s *ticketSet) add(name mvcc.Ticket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.used.Swap(true) {
		s.names = map[mvcc.Ticket]bool{}
	}
	if s.names[name] {
		return
	}
	if s.names[name], s.order = true, append(s.order, name); len(s.order) > mostWithdrawn {
		delete(s.names, s.order[0])
		s.order = s.order[1:]
	}
}

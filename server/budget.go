package server

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// largePeerBytes lies above a group of ordinary commits and a message of a move, which must never wait.
const largePeerBytes = 8 << 20

// budget limits the memory of the calls that a node is receiving or answering. Clients and peers have separate
// budgets, since a client's call may hold its memory while it waits for a peer's answer.
type budget struct {
	clientInbox, peerInbox wire.Inbox
	// Clients' large calls share the node's admission queue with the writes of its DB. medium keeps smaller calls from waiting behind them.
	medium, peers *admission.Queue
}

func (n *Node) newBudget() *budget {
	newSpool := func() wire.Spool { return n.store.TempSpace().Spool(context.Background()) }
	bytes := n.settings.RequestBytes()
	return &budget{
		clientInbox: wire.Inbox{Limit: bytes / 2, NewSpool: newSpool}, peerInbox: wire.Inbox{Limit: bytes / 2, NewSpool: newSpool},
		medium: admission.NewQueue(bytes / 2), peers: admission.NewQueue(bytes),
	}
}

// queueFor returns the admission queue for a message of this size, or nil if the message need not wait.
func (s *session) queueFor(bytes int64) *admission.Queue {
	switch peer := s.conn.peer.Load(); {
	case peer && bytes > largePeerBytes:
		return s.budget.peers
	case peer:
		return nil
	case bytes > admission.LargeBytes:
		return s.node.AdmissionQueue()
	default:
		return s.budget.medium
	}
}

// Inbox implements wire.Budget.
func (s *session) Inbox() *wire.Inbox {
	if s.conn.peer.Load() {
		return &s.budget.peerInbox
	}
	return &s.budget.clientInbox
}

// Admit implements wire.Budget. A connection that waits here does not count as idle.
func (s *session) Admit(ctx context.Context, bytes int) error {
	s.admitting.Store(true)
	defer s.admitting.Store(false)
	return s.reservation.Need(ctx, int64(bytes))
}

// Replied implements wire.Budget.
func (s *session) Replied() { s.reservation.End() }

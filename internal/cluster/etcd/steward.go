package etcd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/types"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

const (
	// absenceTime is how long a voter may be down or failed, and keep its seat.
	absenceTime = time.Minute
	// stepTime bounds one change of the members, and offerTime the start of a learner.
	stepTime  = 2 * time.Second
	offerTime = 15 * time.Second
)

// ErrNotLeader says that another node tends the seats.
var ErrNotLeader = errors.New("the node does not lead etcd")

// Nodes is a steward's way to the seats of other nodes.
type Nodes interface {
	// Standings returns those of the nodes that answer soon.
	Standings(ctx context.Context, ids []layout.NodeID) map[layout.NodeID]Standing
	Offer(ctx context.Context, to layout.NodeID, offer Offer) error
}

// Steward decides who has a seat, while its own leads etcd.
type Steward struct {
	seat     *Member
	nodes    Nodes
	patience time.Duration

	// turn is full during a round, and guards the rest.
	turn chan struct{}
	// absent has the time since which a voter has been down or failed, as seen in one term of etcd.
	absent map[types.ID]time.Time
	term   uint64
}

// NewSteward returns the steward of a node.
func NewSteward(seat *Member, nodes Nodes) *Steward {
	return &Steward{seat: seat, nodes: nodes, patience: absenceTime, turn: make(chan struct{}, 1)}
}

// Tend compacts etcd, and does all that can be done now for there to be three voters. It is called every second or so.
func (s *Steward) Tend(ctx context.Context) error {
	m := s.seat.member.Load()
	if m == nil || !m.leads() {
		return ErrNotLeader
	}
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	reading, cancel := context.WithTimeout(ctx, stepTime)
	defer cancel()
	head, err := m.head(reading)
	if err != nil {
		return err
	}
	if err := m.compact(ctx); err != nil {
		return fmt.Errorf("compacting etcd: %w", err)
	}
	if term := m.server.Term(); term != s.term {
		s.term, s.absent = term, map[types.ID]time.Time{}
	}
	r := &round{Steward: s, member: m, listed: head.Nodes}
	return r.run(ctx)
}

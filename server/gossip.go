package server

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/etcd"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

const (
	gossipCall wire.Method[news, news]            = "/kivi/peer/Gossip"
	offerCall  wire.Method[etcd.Offer, wire.None] = "/kivi/meta/Offer"
	tendCall   wire.Method[wire.None, news]       = "/kivi/meta/Tend"
)

const (
	// gossipPause is the time between rounds, and gossipTime bounds one exchange.
	gossipPause = time.Second
	gossipTime  = 2 * time.Second
	// settleTime bounds a new node's wait for the seats to be given out.
	settleTime = 30 * time.Second
)

// news is what nodes tell each other without the help of etcd.
type news struct {
	Members contacts    `cbor:"1,keyasint"`
	Roster  etcd.Roster `cbor:"2,keyasint,omitzero"`
	// Standing is the teller's.
	Standing etcd.Standing `cbor:"3,keyasint,omitzero"`
	// From and Stamp are the teller's too, and Seen has what it knows of all nodes.
	From  layout.NodeID  `cbor:"4,keyasint,omitempty"`
	Stamp lineage.Stamp  `cbor:"5,keyasint,omitzero"`
	Seen  lineage.Stamps `cbor:"6,keyasint,omitempty"`
}

func handleGossip(mux wire.Mux[*session]) {
	// A node that is not trusted takes part too, since this is how it finds out.
	wire.Handle(mux, gossipCall, auth.Node, func(s *session, _ context.Context, heard news) (news, error) {
		if s.peer == nil {
			return news{}, errNotPeer
		}
		s.cluster.hear(heard)
		return s.cluster.news(), s.cluster.halted()
	})
	handleSeat(mux, offerCall, func(seat *etcd.Member, ctx context.Context, offer etcd.Offer) (wire.None, error) {
		return wire.None{}, seat.Take(ctx, offer)
	})
	handlePeer(mux, tendCall, func(s *session, ctx context.Context, _ wire.None) (news, error) {
		err := s.cluster.tend(ctx)
		return s.cluster.news(), err
	})
}

func (c *cluster) news() news {
	told := news{Members: c.directory.contacts(), Roster: c.roster(), From: c.self, Stamp: c.lineage.Stamp(), Seen: c.lineage.Seen()}
	if c.seat != nil {
		// A member that has not been resumed must not seem to have lost its files.
		unverified := c.checkTrusted() != nil
		told.Standing = c.seat.Standing()
		told.Standing.Failed = told.Standing.Failed || unverified
	}
	return told
}

func (c *cluster) hear(heard news) {
	if !c.witness(heard.From, heard.Stamp) {
		return
	}
	if c.observe(heard.Seen); c.halted() != nil {
		return
	}
	c.directory.newest(heard.Roster)
	moved := c.directory.learn(heard.Members)
	if c.seat == nil {
		return
	}
	if c.seat.Hear(heard.Roster); moved {
		c.seat.Readdress()
	}
}

// gossip trades news with some nodes, and returns the standings of those that answer.
func (c *cluster) gossip(ctx context.Context, ids []layout.NodeID) map[layout.NodeID]etcd.Standing {
	ctx, cancel := context.WithTimeout(ctx, gossipTime)
	defer cancel()
	var calls sync.WaitGroup
	var mu sync.Mutex
	told, standings := c.news(), map[layout.NodeID]etcd.Standing{}
	for _, id := range ids {
		calls.Go(func() {
			if heard, err := gossipCall.Do(ctx, &c.peer(id).pool, told); err == nil {
				c.hear(heard)
				mu.Lock()
				defer mu.Unlock()
				standings[id] = heard.Standing
			}
		})
	}
	calls.Wait()
	return standings
}

// takePart starts what a node that serves does for the membership. For a new node it waits until the seats are given out.
func (c *cluster) takePart(caller context.Context) error {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	c.atClose(func() {
		cancel()
		running.Wait()
		c.record()
	})
	running.Go(func() { every(ctx, c.record) })
	running.Go(func() { c.gossip(ctx, c.directory.others()) })
	running.Go(func() {
		every(ctx, func() {
			ids := slices.Compact(append(anyOf(c.otherVoters()), anyOf(c.directory.others())...))
			running.Go(func() { c.gossip(ctx, ids) })
		})
	})
	if c.seat == nil {
		return nil
	}
	running.Go(func() {
		if _, err := c.layouts.Await(ctx, func(l *layout.Layout) bool { return l.Node(c.self).Stage != layout.Working }); err == nil {
			c.directory.amend(func(identity *catalog.Identity) { identity.NoEtcdMember = true })
		}
	})
	running.Go(func() {
		failing := false
		every(ctx, func() {
			err := c.tend(ctx)
			failed := err != nil && ctx.Err() == nil && !errors.Is(err, etcd.ErrNotLeader)
			if failed && !failing {
				c.settings.Logger.Warn("the voters of the metadata could not be brought up to date; trying again", "cause", err)
			}
			failing = failed
		})
	})
	if !c.joining {
		return nil
	}
	return c.settle(caller)
}

// record writes down what the next start must know before it can reach the metadata.
func (c *cluster) record() {
	voters, l := c.Voters(), c.layouts.Current()
	if c.checkTrusted() != nil || !l.Clustered {
		return
	}
	// If this fails the store takes no more writes, and says so.
	_ = c.lineage.Save()
	c.directory.amend(func(identity *catalog.Identity) {
		if len(voters) > 0 {
			identity.Voters = voters
		}
		if identity.Drained = l.Drained(); c.listed.Load() {
			identity.Revision = l.Revision
		}
	})
}

func every(ctx context.Context, do func()) {
	for wait.Sleep(ctx, gossipPause) == nil {
		do()
	}
}

func anyOf(ids []layout.NodeID) []layout.NodeID {
	if len(ids) == 0 {
		return nil
	}
	return []layout.NodeID{ids[rand.N(len(ids))]}
}

// tend runs a round of the steward, and tells every node if the voters have changed.
func (c *cluster) tend(ctx context.Context) error {
	if c.steward == nil {
		return etcd.ErrNotLeader
	}
	before := c.Voters()
	err := c.steward.Tend(ctx)
	if !errors.Is(err, etcd.ErrNotLeader) && !slices.Equal(before, c.Voters()) {
		c.record()
		c.gossip(ctx, c.directory.others())
	}
	return err
}

// settle has etcd's leader, whichever node that is, run a whole round.
func (c *cluster) settle(caller context.Context) error {
	ctx, cancel := context.WithTimeout(caller, settleTime)
	defer cancel()
	var askers sync.WaitGroup
	for _, id := range append(c.directory.others(), c.self) {
		askers.Go(func() {
			for backoff := new(wait.Backoff); ; {
				err := c.tendAt(ctx, id)
				if err == nil {
					cancel()
				}
				if backoff.Wait(ctx, err) != nil {
					return
				}
			}
		})
	}
	askers.Wait()
	if err := caller.Err(); err != nil {
		return fmt.Errorf("waiting for the voters of the metadata: %w", err)
	}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		c.settings.Logger.Warn("the node has joined, but the voters of the metadata are not settled yet", "voters", c.Voters())
	}
	return nil
}

func (c *cluster) tendAt(ctx context.Context, id layout.NodeID) error {
	if id == c.self {
		return c.tend(ctx)
	}
	if !slices.Contains(c.otherVoters(), id) {
		return etcd.ErrNotLeader
	}
	heard, err := tendCall.Do(ctx, &c.peer(id).pool, wire.None{})
	c.hear(heard)
	return err
}

// seats is the etcd.Nodes of a cluster.
type seats struct{ *cluster }

func (s seats) Standings(ctx context.Context, ids []layout.NodeID) map[layout.NodeID]etcd.Standing {
	return s.gossip(ctx, ids)
}

func (s seats) Offer(ctx context.Context, to layout.NodeID, offer etcd.Offer) error {
	return onlyError(offerCall.Do(ctx, &s.peer(to).pool, offer))
}

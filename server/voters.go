package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/etcd"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

const (
	offerCall      wire.Method[etcd.Offer, wire.None]    = "/kivi/meta/Offer"
	voterRoundCall wire.Method[wire.None, gossipMessage] = "/kivi/meta/Tend"
)

// voterRoundTime bounds a new node's wait for a round.
const voterRoundTime = 30 * time.Second

// voterRounds runs the node's etcd.VoterManager, which adds and removes the voters of the embedded etcd. It is that manager's etcd.Nodes.
type voterRounds struct {
	*localNode
	peers    *peerSet
	metadata *metadata
	gossip   *gossiper
	// changed is called after a round that has changed the voters.
	changed func()
	// manager is nil unless etcd is embedded.
	manager *etcd.VoterManager
}

// run tries a round at each gossip interval, until ctx ends. Only etcd's leader does anything in it.
func (v *voterRounds) run(ctx context.Context) {
	for failing := false; wait.Sleep(ctx, gossipInterval) == nil; {
		err := v.runRound(ctx)
		failed := err != nil && ctx.Err() == nil && !errors.Is(err, etcd.ErrNotLeader)
		if failed && !failing {
			v.logger.Warn("the voters of the metadata could not be brought up to date; trying again", "cause", err)
		}
		failing = failed
	}
}

// runRound runs one round, and tells every node if the voters have changed.
func (v *voterRounds) runRound(ctx context.Context) error {
	if v.manager == nil {
		return etcd.ErrNotLeader
	}
	before := v.metadata.voters()
	err := v.manager.RunRound(ctx)
	if !errors.Is(err, etcd.ErrNotLeader) && !slices.Equal(before, v.metadata.voters()) {
		v.changed()
		v.gossip.exchange(ctx, v.book.others())
	}
	return err
}

// awaitRound has etcd's leader, whichever node that is, run a whole round.
func (v *voterRounds) awaitRound(caller context.Context) error {
	ctx, cancel := context.WithTimeout(caller, voterRoundTime)
	defer cancel()
	var askers sync.WaitGroup
	for _, id := range append(v.book.others(), v.self) {
		askers.Go(func() {
			for backoff := new(wait.Backoff); ; {
				err := v.runRoundAt(ctx, id)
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
		v.logger.Warn("the node has joined, but the voters of the metadata are not up to date yet", "voters", v.metadata.voters())
	}
	return nil
}

func (v *voterRounds) runRoundAt(ctx context.Context, id layout.NodeID) error {
	if id == v.self {
		return v.runRound(ctx)
	}
	if !slices.Contains(v.metadata.otherVoters(), id) {
		return etcd.ErrNotLeader
	}
	heard, err := voterRoundCall.Do(ctx, v.peers.pool(id), wire.None{})
	v.gossip.receive(heard)
	return err
}

func (v *voterRounds) Statuses(ctx context.Context, ids []layout.NodeID) map[layout.NodeID]etcd.MemberStatus {
	return v.gossip.exchange(ctx, ids)
}

func (v *voterRounds) Offer(ctx context.Context, to layout.NodeID, offer etcd.Offer) error {
	return onlyError(offerCall.Do(ctx, v.peers.pool(to), offer))
}

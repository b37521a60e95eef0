package etcd

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"
	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// round is one call of RunRound.
type round struct {
	*VoterManager
	*instance
	listed []layout.Node
}

func (r *round) run(ctx context.Context) error {
	for _, m := range r.server.Cluster().Members() {
		if m.IsLearner {
			if err := r.remove(ctx, m); err != nil {
				return err
			}
		}
	}
	few := len(slices.DeleteFunc(slices.Clone(r.listed), isLeaving)) < voterCount
	if err := r.shrink(ctx, few); err != nil || few {
		return err
	}
	voters, overdue, err := r.review(ctx)
	if err != nil || len(voters) >= voterCount && overdue == nil {
		return err
	}
	candidates, wanted := r.candidates(ctx, voters), voterCount-len(voters)
	if wanted <= 0 {
		if len(candidates) == 0 || candidates[0].Down {
			return nil
		}
		if overdue.ID == r.server.MemberID() {
			r.stepDown()
			return ErrNotLeader
		}
		// The old voter is removed first, since a learner's start waits for each member that is frozen.
		if err := r.remove(ctx, overdue); err != nil {
			return err
		}
		wanted++
	}
	if wanted <= 0 || len(candidates) < wanted {
		return nil
	}
	return r.grow(ctx, candidates[:wanted])
}

// review removes the voters whose files are lost. It returns the other voters, and one that has been absent for too long, if any.
func (r *round) review(ctx context.Context) (voters []layout.NodeID, overdue *membership.Member, err error) {
	members := r.server.Cluster().Members()
	var others []layout.NodeID
	for _, m := range members {
		if m.ID != r.server.MemberID() {
			others = append(others, nodeOf(m))
		}
	}
	statuses := r.nodes.Statuses(ctx, others)
	statuses[r.Self] = r.member.Status()
	for _, m := range members {
		status, answered := statuses[nodeOf(m)]
		if answered && !status.Failed && status.Member != uint64(m.ID) {
			if err := r.remove(ctx, m); err != nil {
				return nil, nil, err
			}
			continue
		}
		voters = append(voters, nodeOf(m))
		node := r.node(nodeOf(m))
		if !node.Down && !status.Failed {
			delete(r.absent, m.ID)
		} else if since, known := r.absent[m.ID]; !known {
			r.absent[m.ID] = time.Now()
		} else if time.Since(since) >= r.maxAbsence {
			overdue = m
		}
		// Another node has taken the voter's address, as a node does after its disk was wiped, so the voter is unlikely to return.
		if node.Address == "" && !answered {
			overdue = m
		}
	}
	return voters, overdue, nil
}

func (r *round) node(id layout.NodeID) layout.Node {
	if i := slices.IndexFunc(r.listed, func(n layout.Node) bool { return n.ID == id }); i >= 0 {
		return r.listed[i]
	}
	return layout.Node{ID: id, Down: true}
}

// candidates returns the nodes that could become voters now, with those that are up first. A node that has just joined is not up yet.
func (r *round) candidates(ctx context.Context, voters []layout.NodeID) []layout.Node {
	var ids []layout.NodeID
	for _, node := range r.listed {
		if !slices.Contains(voters, node.ID) && !isLeaving(node) {
			ids = append(ids, node.ID)
		}
	}
	statuses := r.nodes.Statuses(ctx, ids)
	var up, down []layout.Node
	for _, id := range ids {
		switch status, answered := statuses[id]; {
		case !answered || status.Failed || len(r.urlsOf(id)) == 0:
		case r.node(id).Down:
			down = append(down, r.node(id))
		default:
			up = append(up, r.node(id))
		}
	}
	return append(up, down...)
}

// grow adds nodes as learners and promotes them. It promotes none until all have caught up, so that there are two voters only for a moment.
func (r *round) grow(ctx context.Context, nodes []layout.Node) error {
	if r.server.ClusterVersion() == nil {
		return errors.New("etcd has not agreed on its version yet")
	}
	if err := r.updateStoredURLs(ctx); err != nil {
		return err
	}
	learners := map[layout.NodeID]types.ID{}
	for _, node := range nodes {
		learner := membership.NewMemberAsLearner(nameOf(node.ID), r.urlsOf(node.ID), r.Cluster, nil)
		// etcd bars the id of a removed member for good.
		learner.ID = types.ID(rand.Uint64() | 1<<63)
		members, err := r.change(ctx, func(ctx context.Context) ([]*membership.Member, error) { return r.server.AddMember(ctx, *learner) })
		if err != nil {
			return fmt.Errorf("adding an etcd member for node %d: %w", node.ID, err)
		}
		if slices.ContainsFunc(members, func(m *membership.Member) bool { return nodeOf(m) == node.ID && m.ID != learner.ID }) {
			return fmt.Errorf("an earlier leader has added an etcd member for node %d", node.ID)
		}
		learners[node.ID] = learner.ID
	}
	if err := r.offer(ctx, learners); err != nil {
		return err
	}
	for id, learner := range learners {
		if err := r.promote(ctx, learner); err != nil {
			return fmt.Errorf("making node %d a voter: %w", id, err)
		}
		r.Logger.Info("a node has become a voter of the metadata", "node", id)
	}
	return nil
}

// updateStoredURLs brings the stored URLs up to date, since a learner starts by calling them.
func (r *round) updateStoredURLs(ctx context.Context) error {
	for _, m := range r.server.Cluster().Members() {
		if urls := r.urlsOf(nodeOf(m)).StringSlice(); len(urls) > 0 && !slices.Equal(urls, m.PeerURLs) {
			m.PeerURLs = urls
			if _, err := r.change(ctx, func(ctx context.Context) ([]*membership.Member, error) { return r.server.UpdateMember(ctx, *m) }); err != nil {
				return fmt.Errorf("noting the address of node %d: %w", nodeOf(m), err)
			}
		}
	}
	return nil
}

func (r *round) offer(ctx context.Context, learners map[layout.NodeID]types.ID) error {
	number, urls := r.server.AppliedIndex(), map[layout.NodeID][]string{}
	for _, m := range r.server.Cluster().Members() {
		urls[nodeOf(m)] = m.PeerURLs
	}
	for id, learner := range learners {
		if r.server.Cluster().Member(learner) == nil {
			return fmt.Errorf("a later leader has removed the etcd member of node %d", id)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, offerTime)
	defer cancel()
	offers, ctx := errgroup.WithContext(ctx)
	for id, learner := range learners {
		offers.Go(func() error {
			if err := r.nodes.Offer(ctx, id, Offer{number, uint64(learner), urls}); err != nil {
				return fmt.Errorf("starting the etcd member of node %d: %w", id, err)
			}
			return nil
		})
	}
	return offers.Wait()
}

// promote retries, since the leader may not have heard yet that the learner has caught up.
func (r *round) promote(ctx context.Context, learner types.ID) error {
	_, err := r.change(ctx, func(ctx context.Context) ([]*membership.Member, error) {
		for backoff := new(wait.Backoff); r.leads(); {
			members, err := r.server.PromoteMember(ctx, uint64(learner))
			if err == nil || backoff.Wait(ctx, err) != nil {
				return members, err
			}
		}
		return nil, ErrNotLeader
	})
	return err
}

func (r *round) remove(ctx context.Context, m *membership.Member) error {
	if _, err := r.change(ctx, func(ctx context.Context) ([]*membership.Member, error) {
		return r.server.RemoveMember(ctx, uint64(m.ID))
	}); err != nil {
		return fmt.Errorf("removing the etcd member of node %d: %w", nodeOf(m), err)
	}
	if delete(r.absent, m.ID); !m.IsLearner {
		r.Logger.Info("a node is no longer a voter of the metadata", "node", nodeOf(m))
	}
	return nil
}

// change makes one change of etcd's membership, and returns the members after it.
func (r *round) change(ctx context.Context, call func(context.Context) ([]*membership.Member, error)) ([]*membership.Member, error) {
	if !r.leads() {
		return nil, ErrNotLeader
	}
	ctx, cancel := context.WithTimeout(ctx, stepTime)
	defer cancel()
	return guard(ctx, r.instance, call)
}

package etcd

import (
	"context"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

var errNoSuccessor = errors.New("no node that is up can take over the metadata from those that are being drained")

func isLeaving(n layout.Node) bool { return n.Stage != layout.Working }

// shrink removes the voters on nodes that are being drained. With toOne it removes all voters but one that stays.
func (r *round) shrink(ctx context.Context, toOne bool) error {
	var voters []layout.NodeID
	for _, m := range r.server.Cluster().Members() {
		voters = append(voters, nodeOf(m))
	}
	goes := func(id layout.NodeID) bool { return isLeaving(r.node(id)) || toOne && id != r.Self }
	if !slices.ContainsFunc(voters, goes) {
		return nil
	}
	// Each removal needs a quorum of the rest, so members that can't vote are removed first. Their nodes can be added again later.
	statuses := r.nodes.Statuses(ctx, slices.DeleteFunc(slices.Clone(voters), func(id layout.NodeID) bool { return id == r.Self }))
	statuses[r.Self] = r.member.Status()
	for _, m := range r.server.Cluster().Members() {
		if status := statuses[nodeOf(m)]; nodeOf(m) != r.Self && (status.Failed || status.Member != uint64(m.ID)) {
			if err := r.remove(ctx, m); err != nil {
				return err
			}
			voters = slices.DeleteFunc(voters, func(id layout.NodeID) bool { return id == nodeOf(m) })
		}
	}
	if stays := func(id layout.NodeID) bool { return !isLeaving(r.node(id)) && !r.node(id).Down }; !stays(r.Self) {
		return r.handOverLeadership(ctx, voters, stays)
	}
	for _, m := range r.server.Cluster().Members() {
		if goes(nodeOf(m)) {
			if err := r.remove(ctx, m); err != nil {
				return err
			}
		}
	}
	return nil
}

// handOverLeadership transfers leadership to a voter that stays. If there is none, it first adds one.
func (r *round) handOverLeadership(ctx context.Context, voters []layout.NodeID, stays func(layout.NodeID) bool) error {
	if !slices.ContainsFunc(voters, stays) {
		candidates := r.candidates(ctx, voters)
		if len(candidates) == 0 || candidates[0].Down {
			return errNoSuccessor
		}
		if err := r.grow(ctx, candidates[:1]); err != nil {
			return err
		}
	}
	r.transferLeadership(stays)
	return ErrNotLeader
}

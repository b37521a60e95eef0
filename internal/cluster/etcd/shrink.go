package etcd

import (
	"context"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

var errNoSuccessor = errors.New("no node that is up can take over the metadata from those that are being drained")

func leaves(n layout.Node) bool { return n.Stage != layout.Working }

// shrink takes the seats from the nodes that are being drained, or with toOne from all but one that stays.
func (r *round) shrink(ctx context.Context, toOne bool) error {
	var voters []layout.NodeID
	for _, m := range r.server.Cluster().Members() {
		voters = append(voters, nodeOf(m))
	}
	goes := func(id layout.NodeID) bool { return leaves(r.listing(id)) || toOne && id != r.Self }
	if !slices.ContainsFunc(voters, goes) {
		return nil
	}
	// Each removal needs a quorum of the rest, so whoever does not vote goes first. It can have a seat again later.
	standings := r.nodes.Standings(ctx, slices.DeleteFunc(slices.Clone(voters), func(id layout.NodeID) bool { return id == r.Self }))
	standings[r.Self] = r.seat.Standing()
	for _, m := range r.server.Cluster().Members() {
		if standing := standings[nodeOf(m)]; nodeOf(m) != r.Self && (standing.Failed || standing.Member != uint64(m.ID)) {
			if err := r.remove(ctx, m); err != nil {
				return err
			}
			voters = slices.DeleteFunc(voters, func(id layout.NodeID) bool { return id == nodeOf(m) })
		}
	}
	if stays := func(id layout.NodeID) bool { return !leaves(r.listing(id)) && !r.listing(id).Down }; !stays(r.Self) {
		return r.makeWay(ctx, voters, stays)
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

// makeWay passes the lead to a voter that stays, after giving one a seat if none has.
func (r *round) makeWay(ctx context.Context, voters []layout.NodeID, stays func(layout.NodeID) bool) error {
	if !slices.ContainsFunc(voters, stays) {
		candidates := r.candidates(ctx, voters)
		if len(candidates) == 0 || candidates[0].Down {
			return errNoSuccessor
		}
		if err := r.grow(ctx, candidates[:1]); err != nil {
			return err
		}
	}
	r.passLead(stays)
	return ErrNotLeader
}

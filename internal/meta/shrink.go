package meta

import (
	"context"
	"slices"

	"go.etcd.io/etcd/server/v3/etcdserver/api/membership"

	"github.com/kivi-engine/kivi/internal/layout"
)

func leaves(n layout.Node) bool { return n.Stage != layout.Working }

// shrink takes a step towards one voter, for a cluster that drains leave with fewer than three nodes.
func (r *round) shrink(ctx context.Context) error {
	members := r.server.Cluster().Members()
	stays := func(id layout.NodeID) bool { return !leaves(r.listing(id)) && !r.listing(id).Down }
	switch {
	case !leaves(r.listing(r.Self)):
		// Those that are down go first, since each removal needs a quorum of the rest.
		slices.SortFunc(members, func(a, b *membership.Member) int {
			return r.transport.ActiveSince(a.ID).Compare(r.transport.ActiveSince(b.ID))
		})
		for _, m := range members {
			if m.ID == r.server.MemberID() {
				continue
			}
			if err := r.remove(ctx, m); err != nil {
				return err
			}
		}
		return nil
	case slices.ContainsFunc(members, func(m *membership.Member) bool { return stays(nodeOf(m)) }):
		r.passLead(stays)
		return ErrNotLeader
	default:
		var voters []layout.NodeID
		for _, m := range members {
			voters = append(voters, nodeOf(m))
		}
		if candidates := r.candidates(ctx, voters); len(candidates) > 0 && !candidates[0].Down {
			return r.grow(ctx, candidates[:1])
		}
		return nil
	}
}

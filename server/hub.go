package server

import (
	"context"

	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/wire"
)

const refreshCall wire.Method[wire.None, wire.None] = "/kivi/hub/Refresh"

// startHub sets up the layout's keeper and the hub.
func (n *Node) startHub(ctx context.Context) error {
	if n.cluster.self != layout.FirstNode {
		first := &n.cluster.peer(layout.FirstNode).pool
		n.layouts, n.hub = layout.NewKeeper(hubRecords{n.shared, first}, n.store.Admit), remoteHub{first}
		return nil
	}
	n.layouts = layout.NewKeeper(n.shared, n.store.Admit)
	if err := n.cluster.announceSelf(ctx); err != nil {
		return err
	}
	roles := txn.NewRoles(n.layouts, n.store.Catalog(), n.settings.ConflictBytes())
	n.hub, n.undo = roles, append(n.undo, roles.Close)
	return nil
}

// hubRecords tells the first node of each swap, since the hub passes on the revision that its node has.
type hubRecords struct {
	layout.Records
	first *wire.Pool
}

func (r hubRecords) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	if err := r.Records.Swap(ctx, from, changes); err != nil {
		return err
	}
	return onlyError(refreshCall.Do(ctx, r.first, wire.None{}))
}

// remoteHub is the txn.Hub of the first node.
type remoteHub struct{ pool *wire.Pool }

func (h remoteHub) Register(ctx context.Context, s txn.Session, report txn.Report) (txn.View, error) {
	return registerCall.Do(ctx, h.pool, hubRequest[txn.Report]{s, report})
}

func (h remoteHub) Claim(ctx context.Context, s txn.Session, claim txn.Claim) (*txn.Conflict, error) {
	return claimCall.Do(ctx, h.pool, hubRequest[txn.Claim]{s, claim})
}

func (h remoteHub) Fence(ctx context.Context, s txn.Session, fence txn.Fence) (txn.Fenced, error) {
	return fenceCall.Do(ctx, h.pool, hubRequest[txn.Fence]{s, fence})
}

func (h remoteHub) Release(ctx context.Context, s txn.Session, id txn.ID) error {
	return onlyError(releaseCall.Do(ctx, h.pool, hubRequest[txn.ID]{s, id}))
}

func (h remoteHub) Grant(ctx context.Context, s txn.Session, claims []txn.Claim) (txn.Grant, error) {
	// The rows stay here.
	bare := make([]txn.Claim, len(claims))
	for i, claim := range claims {
		bare[i] = txn.Claim{Txn: claim.Txn, Snapshot: claim.Snapshot, Revision: claim.Revision}
		for w := range claim.Keys.All() {
			w.Row = nil
			bare[i].Keys = bare[i].Keys.Append(w)
		}
	}
	return grantCall.Do(ctx, h.pool, hubRequest[[]txn.Claim]{s, bare})
}

func (h remoteHub) Finish(ctx context.Context, s txn.Session, done txn.Done) (txn.View, error) {
	return finishCall.Do(ctx, h.pool, hubRequest[txn.Done]{s, done})
}

func (h remoteHub) Reserve(ctx context.Context, s txn.Session, count int) (mvcc.Timestamp, error) {
	return reserveCall.Do(ctx, h.pool, hubRequest[int]{s, count})
}

func (h remoteHub) Watch(ctx context.Context, s txn.Session, snapshot mvcc.Timestamp) (txn.View, error) {
	return watchCall.Do(ctx, h.pool, hubRequest[mvcc.Timestamp]{s, snapshot})
}

func (h remoteHub) Exchange(ctx context.Context, s txn.Session, report txn.Report) (txn.Report, error) {
	return exchangeCall.Do(ctx, h.pool, hubRequest[txn.Report]{s, report})
}

func handleHub(mux wire.Mux[*session]) {
	handlePeer(mux, refreshCall, func(s *session, ctx context.Context, _ wire.None) (wire.None, error) {
		_, err := s.layouts.Refresh(context.WithoutCancel(ctx))
		return wire.None{}, err
	})
	handleRole(mux, registerCall, txn.Hub.Register)
	handleRole(mux, claimCall, txn.Hub.Claim)
	handleRole(mux, fenceCall, txn.Hub.Fence)
	handleRole(mux, releaseCall, func(hub txn.Hub, ctx context.Context, s txn.Session, id txn.ID) (wire.None, error) {
		return wire.None{}, hub.Release(ctx, s, id)
	})
	handleRole(mux, grantCall, txn.Hub.Grant)
	handleRole(mux, finishCall, txn.Hub.Finish)
	handleRole(mux, reserveCall, txn.Hub.Reserve)
	handleRole(mux, watchCall, txn.Hub.Watch)
	handleRole(mux, exchangeCall, txn.Hub.Exchange)
}

func handleRole[Body, Result any](mux wire.Mux[*session], m wire.Method[hubRequest[Body], Result], role func(txn.Hub, context.Context, txn.Session, Body) (Result, error)) {
	handlePeer(mux, m, func(s *session, ctx context.Context, r hubRequest[Body]) (Result, error) {
		return role(s.hub, ctx, r.Session, r.Body)
	})
}

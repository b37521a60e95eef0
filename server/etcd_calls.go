package server

import (
	"context"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/etcd"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// The calls to a voter. They mirror etcd.Voter.
const (
	loadCall      wire.Method[layout.Revision, []layout.Record] = "/kivi/meta/Load"
	swapCall      wire.Method[etcd.Change, wire.None]           = "/kivi/meta/Swap"
	leaseCall     wire.Method[wire.None, []byte]                = "/kivi/meta/Lease"
	swapLeaseCall wire.Method[swapLeaseRequest, wire.None]      = "/kivi/meta/SwapLease"
)

type swapLeaseRequest struct {
	Old  []byte `cbor:"1,keyasint"`
	Next []byte `cbor:"2,keyasint"`
}

func handleMetadata(mux wire.Mux[*session]) {
	handlePeer(mux, voterRoundCall, func(s *session, ctx context.Context, _ wire.None) (gossipMessage, error) {
		err := s.cluster.voters.runRound(ctx)
		return s.cluster.gossip.message(), err
	})
	handleEtcd(mux, offerCall, func(m *etcd.Member, ctx context.Context, offer etcd.Offer) (wire.None, error) {
		return wire.None{}, m.Accept(ctx, offer)
	})
	handleEtcd(mux, loadCall, (*etcd.Member).Load)
	handleEtcd(mux, swapCall, func(m *etcd.Member, ctx context.Context, change etcd.Change) (wire.None, error) {
		return wire.None{}, m.Swap(ctx, change)
	})
	handleEtcd(mux, leaseCall, func(m *etcd.Member, ctx context.Context, _ wire.None) ([]byte, error) { return m.Lease(ctx) })
	handleEtcd(mux, swapLeaseCall, func(m *etcd.Member, ctx context.Context, r swapLeaseRequest) (wire.None, error) {
		return wire.None{}, m.SwapLease(ctx, r.Old, r.Next)
	})
}

func handleEtcd[Request, Result any](mux wire.Mux[*session], m wire.Method[Request, Result], call func(*etcd.Member, context.Context, Request) (Result, error)) {
	handlePeer(mux, m, func(s *session, ctx context.Context, request Request) (result Result, err error) {
		if s.cluster.metadata.member == nil {
			return result, errors.New("the node has no embedded etcd")
		}
		return call(s.cluster.metadata.member, ctx, request)
	})
}

// remoteVoter is the etcd.Voter of another node.
type remoteVoter struct{ pool *wire.Pool }

func (r remoteVoter) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	return loadCall.Do(ctx, r.pool, known)
}

func (r remoteVoter) Swap(ctx context.Context, change etcd.Change) error {
	return onlyError(swapCall.Do(ctx, r.pool, change))
}

func (r remoteVoter) Lease(ctx context.Context) ([]byte, error) {
	return leaseCall.Do(ctx, r.pool, wire.None{})
}

func (r remoteVoter) SwapLease(ctx context.Context, old, next []byte) error {
	return onlyError(swapLeaseCall.Do(ctx, r.pool, swapLeaseRequest{old, next}))
}

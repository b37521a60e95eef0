package server

import (
	"context"

	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/wire"
)

// The calls to a voter. They mirror layout.Shared.
const (
	loadCall      wire.Method[layout.Revision, []layout.Record] = "/kivi/meta/Load"
	swapCall      wire.Method[swapRequest, wire.None]           = "/kivi/meta/Swap"
	leaseCall     wire.Method[wire.None, []byte]                = "/kivi/meta/Lease"
	swapLeaseCall wire.Method[swapLeaseRequest, wire.None]      = "/kivi/meta/SwapLease"
)

type swapRequest struct {
	From    layout.Revision `cbor:"1,keyasint"`
	Changes []layout.Record `cbor:"2,keyasint"`
}

type swapLeaseRequest struct {
	Old  []byte `cbor:"1,keyasint"`
	Next []byte `cbor:"2,keyasint"`
}

func handleMetadata(mux wire.Mux[*session]) {
	handlePeer(mux, loadCall, func(s *session, ctx context.Context, known layout.Revision) ([]layout.Record, error) {
		return s.shared.Load(ctx, known)
	})
	handlePeer(mux, swapCall, func(s *session, ctx context.Context, r swapRequest) (wire.None, error) {
		return wire.None{}, s.shared.Swap(context.WithoutCancel(ctx), r.From, r.Changes)
	})
	handlePeer(mux, leaseCall, func(s *session, ctx context.Context, _ wire.None) ([]byte, error) { return s.shared.Lease(ctx) })
	handlePeer(mux, swapLeaseCall, func(s *session, ctx context.Context, r swapLeaseRequest) (wire.None, error) {
		return wire.None{}, s.shared.SwapLease(ctx, r.Old, r.Next)
	})
}

// remoteShared is the layout.Shared of a voter.
type remoteShared struct{ pool *wire.Pool }

func (r remoteShared) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	return loadCall.Do(ctx, r.pool, known)
}

func (r remoteShared) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	return onlyError(swapCall.Do(ctx, r.pool, swapRequest{from, changes}))
}

func (r remoteShared) Lease(ctx context.Context) ([]byte, error) {
	return leaseCall.Do(ctx, r.pool, wire.None{})
}

func (r remoteShared) SwapLease(ctx context.Context, old, next []byte) error {
	return onlyError(swapLeaseCall.Do(ctx, r.pool, swapLeaseRequest{old, next}))
}

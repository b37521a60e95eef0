package etcd

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

func callInstance[T any](ctx context.Context, m *Member, call func(context.Context, *store) (T, error)) (none T, _ error) {
	in := m.instance.Load()
	if in == nil || in.server.Cluster().Member(in.server.MemberID()) == nil {
		return none, errNotMember
	}
	result, err := guard(ctx, in, func(ctx context.Context) (T, error) { return call(ctx, in.store) })
	if !isAnswer(err) {
		err = fmt.Errorf("node %d: %w", m.config.Self, err)
	}
	return result, err
}

// Load implements Voter.
func (m *Member) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	return callInstance(ctx, m, func(ctx context.Context, at *store) ([]layout.Record, error) { return at.Load(ctx, known) })
}

// Swap implements Voter.
func (m *Member) Swap(ctx context.Context, change Change) error {
	_, err := callInstance(ctx, m, func(ctx context.Context, at *store) (struct{}, error) { return struct{}{}, at.Swap(ctx, change) })
	return err
}

// Lease implements Voter.
func (m *Member) Lease(ctx context.Context) ([]byte, error) {
	return callInstance(ctx, m, func(ctx context.Context, at *store) ([]byte, error) { return at.Lease(ctx) })
}

// SwapLease implements Voter.
func (m *Member) SwapLease(ctx context.Context, old, next []byte) error {
	_, err := callInstance(ctx, m, func(ctx context.Context, at *store) (struct{}, error) {
		return struct{}{}, at.SwapLease(ctx, old, next)
	})
	return err
}

package etcd

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

func through[T any](ctx context.Context, s *Member, call func(context.Context, *store) (T, error)) (none T, _ error) {
	m := s.member.Load()
	if m == nil || m.server.Cluster().Member(m.server.MemberID()) == nil {
		return none, errVacant
	}
	result, err := guard(ctx, m, func(ctx context.Context) (T, error) { return call(ctx, m.store) })
	if !isAnswer(err) {
		err = fmt.Errorf("node %d: %w", s.config.Self, err)
	}
	return result, err
}

// Load implements Voter.
func (s *Member) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	return through(ctx, s, func(ctx context.Context, at *store) ([]layout.Record, error) { return at.Load(ctx, known) })
}

// Swap implements Voter.
func (s *Member) Swap(ctx context.Context, change Change) error {
	_, err := through(ctx, s, func(ctx context.Context, at *store) (struct{}, error) { return struct{}{}, at.Swap(ctx, change) })
	return err
}

// Lease implements Voter.
func (s *Member) Lease(ctx context.Context) ([]byte, error) {
	return through(ctx, s, func(ctx context.Context, at *store) ([]byte, error) { return at.Lease(ctx) })
}

// SwapLease implements Voter.
func (s *Member) SwapLease(ctx context.Context, old, next []byte) error {
	_, err := through(ctx, s, func(ctx context.Context, at *store) (struct{}, error) {
		return struct{}{}, at.SwapLease(ctx, old, next)
	})
	return err
}

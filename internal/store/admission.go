package store

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/admission"
)

// passOf returns the pass of the call that a read is for, or nil if it is for this process, whose results are its own memory.
func (s *Store) passOf(ctx context.Context) *admission.Reservation {
	if !s.settings.Served {
		return nil
	}
	return admission.ReservationOf(ctx)
}

// admitter returns the partition.Selection.Admit of a scan.
func (s *Store) admitter(ctx context.Context) func(bytes int64) error {
	pass := s.passOf(ctx)
	if pass == nil {
		return nil
	}
	return func(bytes int64) error { return pass.Need(ctx, bytes) }
}

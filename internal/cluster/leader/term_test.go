package leader

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// forgetful makes each swap of the lease, and loses its answer.
type forgetful struct{ layout.Shared }

func (f forgetful) SwapLease(ctx context.Context, old, next []byte) error {
	_ = f.Shared.SwapLease(ctx, old, next)
	return errs.ErrUnreachable
}

// inTerm runs under a virtual clock, with a lease that has just been taken.
func inTerm(t *testing.T, run func(*testing.T, *term)) {
	synctest.Test(t, func(t *testing.T) {
		held := newTerm(&Config{Timing: Timing{Lease: lease, Beat: tick}, Shared: new(memmeta.Store), Now: time.Now}, nil)
		check.OK(t, held.write(t.Context(), leaseRecord{Leader: 1, Term: 1}))
		held.clock.Set(mvcc.At(time.Now()))
		run(t, held)
	})
}

func stored(t *testing.T, held *term) leaseRecord {
	_, r, err := held.read(t.Context())
	check.OK(t, err)
	return r
}

func TestALeaseEndsEarlyForItsHolder(t *testing.T) {
	inTerm(t, func(t *testing.T, held *term) {
		check.Equal(t, held.left(), lease-lease/10)
		time.Sleep(lease)
		check.Equal(t, held.left(), 0)
	})
}

func TestACeilingIsStoredBeforeItIsUsed(t *testing.T) {
	inTerm(t, func(t *testing.T, held *term) {
		go held.keepRenewing(t.Context())
		needed := mvcc.At(time.Now().Add(time.Hour))
		ceiling, err := held.Raise(t.Context(), needed)
		check.OK(t, err)
		check.Equal(t, needed <= ceiling && ceiling <= stored(t, held).Ceiling, true)
	})
}

func TestATermWaitsForTheClockToPassTheLastCeiling(t *testing.T) {
	inTerm(t, func(t *testing.T, held *term) {
		opens := time.Now().Add(3 * tick)
		held.held.Ceiling = mvcc.At(opens)
		go held.keepRenewing(t.Context())
		_, err := held.Raise(t.Context(), mvcc.At(opens)+1)
		check.OK(t, err)
		check.Equal(t, time.Until(opens), 0)
	})
}

func TestATermEndsWhenAnotherHasTheLease(t *testing.T) {
	inTerm(t, func(t *testing.T, held *term) {
		next := leaseRecord{Leader: 2, Term: 2, Ceiling: 7}
		check.OK(t, held.Shared.SwapLease(t.Context(), held.stored, codec.Encode(next)))
		ctx, cancel := context.WithTimeout(t.Context(), lease)
		defer cancel()
		held.keepRenewing(ctx)
		check.OK(t, ctx.Err())
		held.resign(5)
		check.Equal(t, stored(t, held), next)
		_, err := held.Raise(ctx, mvcc.At(time.Now()))
		check.Is(t, err, errs.ErrFenced)
	})
}

func TestARenewalInDoubtGivesNoTimeButAllowsResigning(t *testing.T) {
	inTerm(t, func(t *testing.T, held *term) {
		held.Shared = forgetful{held.Shared}
		time.Sleep(lease)
		check.Is(t, held.write(t.Context(), held.next()), errs.ErrUnreachable)
		check.Equal(t, held.left(), 0)
		held.resign(5)
		check.Equal(t, stored(t, held), leaseRecord{Term: 1, Ceiling: 5})
	})
}

package layout

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// Keeper holds the newest layout that a node knows. It is safe for many goroutines.
type Keeper struct {
	records Records
	prepare func(*Layout)

	mu      sync.Mutex
	current atomic.Pointer[Layout]
	changed wait.Signal
	latest  atomic.Uint64
	// uncertain is the newest revision that the keeper has tried to write without learning the outcome.
	uncertain atomic.Uint64
	// decoded caches the tables that the last Refresh has decoded.
	decoded atomic.Pointer[decoded]
}

// NewKeeper returns a keeper at revision zero. It calls prepare with each newer layout before making that the current one.
func NewKeeper(records Records, prepare func(*Layout)) *Keeper {
	k := &Keeper{records: records, prepare: prepare}
	k.current.Store(New())
	k.decoded.Store(new(decoded))
	return k
}

// Current returns the newest known layout. It takes no lock.
func (k *Keeper) Current() *Layout { return k.current.Load() }

// Latest returns a revision at or above every layout that has been passed to prepare. Current may lag it by a moment.
func (k *Keeper) Latest() Revision { return Revision(k.latest.Load()) }

// Watch returns the current layout, and a channel that is closed when it is replaced.
func (k *Keeper) Watch() (*Layout, <-chan struct{}) {
	changed := k.changed.Next()
	return k.Current(), changed
}

func (k *Keeper) install(l *Layout) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if l.Revision > k.Current().Revision {
		k.latest.Store(uint64(l.Revision))
		k.prepare(l)
		k.current.Store(l)
		k.changed.Notify()
	}
}

// Refresh returns a layout that has every change made before the call.
func (k *Keeper) Refresh(ctx context.Context) (*Layout, error) {
	records, err := k.records.Load(ctx, k.Current().Revision)
	if err != nil {
		return nil, err
	}
	if len(records) > 0 {
		l, tables, err := decode(records, *k.decoded.Load())
		if err != nil {
			return nil, err
		}
		k.decoded.Store(&tables)
		k.install(l)
	}
	return k.Current(), nil
}

// Await returns the first layout that passes a test. It does not poll: it relies on other callers to Refresh or Change.
func (k *Keeper) Await(ctx context.Context, passes func(*Layout) bool) (*Layout, error) {
	for {
		l, replaced := k.Watch()
		if passes(l) {
			return l, nil
		}
		select {
		case <-replaced:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Reach returns a layout at or above a revision, which must have been committed.
func (k *Keeper) Reach(ctx context.Context, revision Revision) (*Layout, error) {
	if l := k.Current(); l.Revision >= revision {
		return l, nil
	}
	return k.Refresh(ctx)
}

// Change commits the result of applying edit to the newest layout, and retries if another change comes first. Once it has succeeded, no
// earlier change by this keeper whose outcome was unknown can still take effect.
func (k *Keeper) Change(ctx context.Context, edit func(*Layout) (*Layout, error)) (*Layout, error) {
	for {
		old, err := k.Refresh(ctx)
		if err != nil {
			return nil, err
		}
		next, err := edit(old)
		if err == nil && next == old && old.Revision < Revision(k.uncertain.Load()) {
			next = old.amend(func(draft) {})
		}
		if err != nil || next == old {
			return next, err
		}
		// Cancelling the write would leave its outcome unknown.
		err = k.records.Swap(context.WithoutCancel(ctx), old.Revision, next.Changes(old))
		if err == nil {
			k.install(next)
			return next, nil
		}
		if errors.Is(err, errs.ErrUnreachable) {
			k.mu.Lock()
			k.uncertain.Store(max(k.uncertain.Load(), uint64(next.Revision)))
			k.mu.Unlock()
		}
		if !errors.Is(err, errs.ErrRedirect) {
			return nil, err
		}
	}
}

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
	admit   func(*Layout)

	mu      sync.Mutex
	current atomic.Pointer[Layout]
	changed wait.Signal
	latest  atomic.Uint64
	// doubtful is the newest revision that this keeper has tried to write, with an unknown outcome.
	doubtful atomic.Uint64
	// decoded is what the last Refresh has made of the records.
	decoded atomic.Pointer[decoded]
}

// NewKeeper starts at revision zero. It calls admit with each newer layout before anyone else sees it.
func NewKeeper(records Records, admit func(*Layout)) *Keeper {
	k := &Keeper{records: records, admit: admit}
	k.current.Store(New())
	k.decoded.Store(new(decoded))
	return k
}

// Current takes no lock.
func (k *Keeper) Current() *Layout { return k.current.Load() }

// Latest returns a revision at or above any that has been admitted, which Current may lag by a moment.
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
		k.admit(l)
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

// Await returns the first layout that passes a test. It asks nobody: newer ones must come by other calls.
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

// Reach returns a layout at or above a revision that exists.
func (k *Keeper) Reach(ctx context.Context, revision Revision) (*Layout, error) {
	if l := k.Current(); l.Revision >= revision {
		return l, nil
	}
	return k.Refresh(ctx)
}

// Change commits what edit makes of the newest layout, and calls it again if another change comes first.
// Once it has succeeded, no earlier change of this keeper that has failed can still be made.
func (k *Keeper) Change(ctx context.Context, edit func(*Layout) (*Layout, error)) (*Layout, error) {
	for {
		old, err := k.Refresh(ctx)
		if err != nil {
			return nil, err
		}
		next, err := edit(old)
		if err == nil && next == old && old.Revision < Revision(k.doubtful.Load()) {
			next = old.define(func(draft) {})
		}
		if err != nil || next == old {
			return next, err
		}
		// Giving up half way would leave the outcome unknown.
		err = k.records.Swap(context.WithoutCancel(ctx), old.Revision, next.Changes(old))
		if err == nil {
			k.install(next)
			return next, nil
		}
		if errors.Is(err, errs.ErrUnreachable) {
			k.mu.Lock()
			k.doubtful.Store(max(k.doubtful.Load(), uint64(next.Revision)))
			k.mu.Unlock()
		}
		if !errors.Is(err, errs.ErrRedirect) {
			return nil, err
		}
	}
}

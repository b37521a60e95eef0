package sim

import (
	"cmp"
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

var (
	loadCall      = &method{role: roleMetadata, name: "Load", shared: true}
	swapCall      = &method{role: roleMetadata, name: "Swap", shared: true, syncs: true}
	leaseCall     = &method{role: roleMetadata, name: "Lease", shared: true}
	swapLeaseCall = &method{role: roleMetadata, name: "SwapLease", shared: true, syncs: true}
)

// remoteMetadata is a layout.Shared across a link.
type remoteMetadata struct{ link }

// fetchedKey is the context's key for records that have just arrived.
type fetchedKey struct{}

func (m remoteMetadata) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	if records, ok := ctx.Value(fetchedKey{}).([]layout.Record); ok {
		return records, nil
	}
	return nil, m.install(ask(ctx, m.link, loadCall, known, func(_ context.Context, _ *process, known layout.Revision) ([]layout.Record, error) {
		return m.from.recordsAbove(known), nil
	}))
}

func (m remoteMetadata) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	type request = pair[layout.Revision, []layout.Record]
	return m.install(ask(ctx, m.link, swapCall, request{A: from, B: byKey(changes)}, func(_ context.Context, _ *process, r request) ([]layout.Record, error) {
		err := m.from.swap(r.A, r.B)
		return m.from.recordsAbove(r.A), err
	}))
}

// install gives the process a newer layout, and lets those who wait for one go before the caller does.
func (m remoteMetadata) install(records []layout.Record, err error) error {
	if err != nil || len(records) == 0 {
		return err
	}
	_, err = m.from.layouts.Refresh(context.WithValue(context.Background(), fetchedKey{}, records))
	m.from.pause(0, 0)
	return err
}

func (m remoteMetadata) Lease(ctx context.Context) ([]byte, error) {
	return ask(ctx, m.link, leaseCall, none{}, func(ctx context.Context, _ *process, _ none) ([]byte, error) {
		return m.from.shared.Lease(ctx)
	})
}

func (m remoteMetadata) SwapLease(ctx context.Context, old, next []byte) error {
	type request = pair[[]byte, []byte]
	return onlyError(ask(ctx, m.link, swapLeaseCall, request{A: old, B: next}, func(ctx context.Context, _ *process, r request) (none, error) {
		return none{}, m.from.shared.SwapLease(ctx, r.A, r.B)
	}))
}

func byKey(records []layout.Record) []layout.Record {
	return slices.SortedFunc(slices.Values(records), func(a, b layout.Record) int { return cmp.Compare(a.Key, b.Key) })
}

func (w *world) recordsAbove(known layout.Revision) []layout.Record {
	if known >= w.head.Revision {
		return nil
	}
	return w.records
}

func (w *world) swap(from layout.Revision, changes []layout.Record) error {
	if err := w.shared.Swap(context.Background(), from, changes); err != nil {
		return err
	}
	records, err := w.shared.Load(context.Background(), 0)
	if err == nil {
		w.records = byKey(records)
		w.head, err = layout.HeadOf(records)
	}
	return err
}

package etcd

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

var (
	errStandalone = errors.New("a standalone node has no lease")
	errInUse      = errors.New("the cluster's metadata is in use, though this directory has never shared it; is the directory an old copy?")
)

// Handover is the metadata of a first node. While the node is standalone the layout is in its catalog, so the directory can
// also be opened embedded. The revision that sets Head.Clustered is first copied to the shared store and then written to the
// catalog. That write commits the handover, and is the last layout that the catalog gets.
type Handover struct {
	catalog layout.Records
	shared  layout.Shared
	prepare func(context.Context) error

	// mu is held while the layout is in the catalog and is being read or written.
	mu   sync.Mutex
	done atomic.Bool
}

// NewHandover calls prepare before it first writes to shared.
func NewHandover(catalog layout.Records, clustered bool, shared layout.Shared, prepare func(context.Context) error) *Handover {
	h := &Handover{catalog: catalog, shared: shared, prepare: prepare}
	h.done.Store(clustered)
	return h
}

// Done reports whether the layout has left the catalog.
func (h *Handover) Done() bool { return h.done.Load() }

// lockIfStandalone reports whether the layout is still in the catalog, and if so returns with mu held.
func (h *Handover) lockIfStandalone() bool {
	if h.done.Load() {
		return false
	}
	if h.mu.Lock(); h.done.Load() {
		h.mu.Unlock()
		return false
	}
	return true
}

// Load implements layout.Shared.
func (h *Handover) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	if !h.lockIfStandalone() {
		return h.shared.Load(ctx, known)
	}
	defer h.mu.Unlock()
	return h.catalog.Load(ctx, known)
}

// Swap implements layout.Shared.
func (h *Handover) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	if !h.lockIfStandalone() {
		return h.shared.Swap(ctx, from, changes)
	}
	defer h.mu.Unlock()
	head, err := layout.HeadOf(changes)
	if err == nil && head.Clustered {
		err = h.seed(ctx, from, changes)
	}
	if err == nil {
		err = h.catalog.Swap(ctx, from, changes)
	}
	h.done.Store(err == nil && head.Clustered)
	return err
}

// seed gives the shared store the catalog's records with the changes, in place of what an earlier attempt has left.
func (h *Handover) seed(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	own, head, err := loadAll(ctx, h.catalog)
	if err != nil {
		return err
	}
	if head.Revision != from {
		return layout.ErrStale
	}
	if err := h.prepare(ctx); err != nil {
		return err
	}
	if lease, err := h.shared.Lease(ctx); err != nil {
		return err
	} else if len(lease) > 0 {
		return errInUse
	}
	left, head, err := loadAll(ctx, h.shared)
	if err != nil && !errors.Is(err, errNoLayout) {
		return err
	}
	all := map[string]layout.Record{}
	for _, r := range left {
		all[r.Key] = layout.Record{Key: r.Key}
	}
	for _, r := range slices.Concat(own, changes) {
		all[r.Key] = r
	}
	return h.shared.Swap(ctx, head.Revision, slices.Collect(maps.Values(all)))
}

func loadAll(ctx context.Context, from layout.Records) ([]layout.Record, layout.Head, error) {
	records, err := from.Load(ctx, 0)
	if err != nil {
		return nil, layout.Head{}, err
	}
	head, err := layout.HeadOf(records)
	return records, head, err
}

// Lease implements layout.Shared.
func (h *Handover) Lease(ctx context.Context) ([]byte, error) {
	if h.lockIfStandalone() {
		h.mu.Unlock()
		return nil, nil
	}
	return h.shared.Lease(ctx)
}

// SwapLease implements layout.Shared.
func (h *Handover) SwapLease(ctx context.Context, old, next []byte) error {
	if h.lockIfStandalone() {
		h.mu.Unlock()
		return errStandalone
	}
	return h.shared.SwapLease(ctx, old, next)
}

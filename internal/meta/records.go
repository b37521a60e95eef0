package meta

import (
	"context"
	"sync"

	"github.com/kivi-engine/kivi/internal/layout"
)

// Records is the layout as the first node keeps it. While the node is alone that
// is in its catalog, so the directory can be served and embedded by turns. The
// revision that adds a second node hands over to etcd, and is the catalog's last.
type Records struct {
	catalog layout.Records
	dir     string

	mu   sync.RWMutex
	etcd *etcd
	// handedOver says that etcd is in charge.
	handedOver bool
}

// Open starts etcd in dir if it is in charge.
func Open(ctx context.Context, catalog layout.Records, dir string) (*Records, error) {
	r := &Records{catalog: catalog, dir: dir}
	records, err := catalog.Load(ctx, 0)
	if err != nil {
		return nil, err
	}
	head, err := layout.HeadOf(records)
	if r.handedOver = len(head.Nodes) > 1; r.handedOver {
		r.etcd, err = startEtcd(dir)
	}
	return r, err
}

// Close stops etcd. No other call may be under way.
func (r *Records) Close() {
	if r.etcd != nil {
		r.etcd.close()
	}
}

// Load implements layout.Records.
func (r *Records) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.handedOver {
		return r.etcd.Load(ctx, known)
	}
	return r.catalog.Load(ctx, known)
}

// Swap implements layout.Records.
func (r *Records) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.handedOver {
		return r.etcd.Swap(ctx, from, changes)
	}
	head, err := layout.HeadOf(changes)
	if err == nil && len(head.Nodes) > 1 {
		err = r.seed(ctx, changes)
	}
	if err == nil {
		err = r.catalog.Swap(ctx, from, changes)
	}
	r.handedOver = err == nil && len(head.Nodes) > 1
	return err
}

func (r *Records) seed(ctx context.Context, changes []layout.Record) error {
	records, err := r.catalog.Load(ctx, 0)
	if err == nil && r.etcd == nil {
		r.etcd, err = startEtcd(r.dir)
	}
	if err != nil {
		return err
	}
	return r.etcd.overwrite(ctx, records, changes)
}

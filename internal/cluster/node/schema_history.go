package node

import (
	"context"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// schemaHistory remembers when schemas were replaced, so that the old ones can be dropped once the GC watermark has passed.
type schemaHistory struct {
	mu sync.Mutex
	// changes is oldest first.
	changes []schemaChange
}

// schemaChange is a layout that has replaced some schemas, and a timestamp from which every snapshot has that layout.
type schemaChange struct {
	layout  *layout.Layout
	barrier mvcc.Timestamp
}

// collect drops the old schemas that nobody can read any more, with the indexes and the columns that only they have.
func (h *schemaHistory) collect(ctx context.Context, e *env) error {
	l := e.config.Layouts.Current()
	if !l.HasOldSchemas() {
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.changes) == 0 || h.changes[len(h.changes)-1].layout.Altered < l.Altered {
		barrier, err := e.manager.Session.Reserve(ctx, 1)
		if err != nil {
			return err
		}
		h.changes = append(h.changes, schemaChange{l, barrier})
	}
	// Each node holds the GC watermark back until it has caught up and sent a heartbeat.
	e.announce(ctx, h.changes[len(h.changes)-1].barrier)
	e.manager.Session.Heartbeat(ctx)
	for watermark, _ := e.manager.Snapshots.Unread(); len(h.changes) > 0 && h.changes[0].barrier <= watermark; h.changes = h.changes[1:] {
		for _, t := range h.changes[0].layout.Tables() {
			if len(t.Definitions) == 1 {
				continue
			}
			if err := e.changeLayout(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithoutOldSchemas(t), nil }); err != nil {
				return err
			}
		}
	}
	return nil
}

package txn

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// publisher lets one call to the hub serve all the commits that wait to be seen everywhere.
type publisher struct {
	// Whoever has the turn may use everywhere, the newest snapshot that every node is known to have.
	turn       chan struct{}
	everywhere mvcc.Timestamp
}

// Publish waits until every transaction that begins later, on any node, sees a commit.
// A node that does not answer is waited for until its lease has ended.
func (m *Manager) Publish(ctx context.Context, commit mvcc.Timestamp) error {
	if err := m.Await(ctx, commit); err != nil || !m.Layouts.Current().Clustered {
		return err
	}
	p := &m.publisher
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if p.everywhere >= commit {
		return nil
	}
	snapshot := m.Snapshot()
	err := m.withEpoch(ctx, func(ctx context.Context, e *epoch) error { return e.hub.Publish(ctx, e.Session, snapshot) })
	if err == nil {
		p.everywhere = snapshot
	}
	return err
}

// strictly is Publish for a commit that must not be acknowledged before.
func (m *Manager) strictly(ctx context.Context, commit mvcc.Timestamp) error {
	if err := m.Publish(ctx, commit); err != nil {
		return fmt.Errorf("%w: it is durable, but not every node may see it yet: %s", errs.ErrCommitUnknown, err.Error())
	}
	return nil
}

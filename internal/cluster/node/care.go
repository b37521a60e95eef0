package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn"
)

// Compact implements backend.DB.
func (n *Node) Compact(ctx context.Context) error {
	if n.config.ReadOnly {
		return errReadOnly
	}
	return n.withNewest(ctx, func(l *layout.Layout) error {
		if err := errors.Join(n.expire(ctx, l), n.forget(ctx)); err != nil {
			return err
		}
		return n.compact(ctx, l, store.Thorough)
	})
}

// tidy gives back the space that a drop or a merge has freed. Where it fails, the background work does so later.
func (n *Node) tidy(ctx context.Context) { _ = n.compact(ctx, n.config.Layouts.Current(), store.Light) }

func (n *Node) compact(ctx context.Context, l *layout.Layout, effort store.Effort) (err error) {
	// A commit that is acknowledged and not yet visible would keep its log file.
	if err := n.AwaitCommits(ctx); err != nil {
		return err
	}
	// Each node's report holds the horizon back until it has caught up.
	n.announce(ctx, n.manager.Snapshot())
	for _, id := range l.Up() {
		err = errors.Join(err, n.peer(id).Compact(ctx, effort))
	}
	// The first round reports the flushes, and the second cuts every log.
	for range 2 {
		n.announce(ctx, n.manager.Snapshot())
	}
	return err
}

// Check implements backend.DB.
func (n *Node) Check(ctx context.Context) (total backend.Checked, failures error) {
	l, err := n.manager.NewestLayout(ctx)
	if err != nil {
		return total, err
	}
	copies := l.CopyCounts()
	for _, member := range l.Nodes {
		if member.Down {
			if copies[member.ID] > 0 {
				failures = errors.Join(failures, fmt.Errorf("%w, so its partitions were not checked", l.CheckUp(member.ID)))
			}
			continue
		}
		checked, err := n.peer(member.ID).Check(ctx)
		if err != nil && len(l.Nodes) > 1 {
			err = fmt.Errorf("node %s: %w", member.Address, final(err))
		}
		total.Partitions, total.Leaves, total.Bytes = total.Partitions+checked.Partitions, total.Leaves+checked.Leaves, total.Bytes+checked.Bytes
		failures = errors.Join(failures, err)
	}
	if failures == nil {
		_, failures = n.manager.Do(ctx, 0, func(tx *txn.Txn) error { return errors.Join(n.compareCopies(ctx, tx), tx.CheckIndexes()) })
	}
	return total, failures
}

// Flush merges this node's caches into its trees, and drops the versions that nobody can read by now.
func (n *Node) Flush(ctx context.Context) error {
	n.manager.Heartbeat(ctx)
	return n.config.Store.Flush(ctx)
}

// Compact first learns the newest GC watermark.
func (l *local) Compact(ctx context.Context, effort store.Effort) error {
	l.node.manager.Heartbeat(ctx)
	return l.Owner.Compact(ctx, effort)
}

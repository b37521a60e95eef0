package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn"
)

// Alter implements backend.DB.
func (n *Node) Alter(ctx context.Context, change schema.Change) error {
	if n.config.ReadOnly {
		return errReadOnly
	}
	n.making.RLock()
	defer n.making.RUnlock()
	since, err := n.manager.Reserve(ctx, 1)
	if err != nil {
		return err
	}
	var made schema.TableID
	err = n.change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		made = l.LastTable + 1
		return l.Changed(change, since, n.config.ID)
	})
	switch {
	case err != nil:
		return err
	case change.Action == schema.AddIndex:
		if err = n.fill(ctx, made); err != nil {
			n.abandon(made)
		}
	case change.Action == schema.DropIndex && n.forget(ctx) == nil:
		n.tidy(ctx)
	}
	return err
}

// fill makes an index whole that writers have just been told to keep.
func (n *Node) fill(ctx context.Context, id schema.TableID) error {
	l := n.config.Layouts.Current()
	entries := l.Table(id)
	if entries == nil {
		return fmt.Errorf("the index: %w", layout.ErrAbandoned)
	}
	// Every commit above this keeps the index itself.
	ready, err := n.manager.Reserve(ctx, 1)
	if err == nil {
		ready, err = n.manager.Fill(ctx, entries.Parent, id, ready)
	}
	if err == nil {
		err = n.publish(ctx, id, ready)
	}
	if errors.Is(err, layout.ErrAbandoned) {
		return fmt.Errorf("index %q: %w", entries.Name, err)
	}
	return err
}

// publish lets everyone read what has been filled.
func (n *Node) publish(ctx context.Context, id schema.TableID, ready mvcc.Timestamp) error {
	if err := n.manager.Await(ctx, ready); err != nil {
		return err
	}
	if n.config.Cluster != nil {
		n.announce(ctx, ready)
	}
	written := false
	err := n.change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		next, err := l.Filled(id, ready)
		written = err == nil
		return next, err
	})
	if err != nil && written {
		// A write of the layout that has failed, on whichever node, may yet be found.
		return fmt.Errorf("%w: %w", errs.ErrCommitUnknown, err)
	}
	return err
}

// abandon drops what could not be filled. If that fails too, the janitor does it.
func (n *Node) abandon(id schema.TableID) {
	ctx, cancel := context.WithTimeout(n.ctx, announceTimeout)
	defer cancel()
	_ = n.change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithoutUnfinished(id), nil })
}

// draft is a txn.Draft.
type draft struct {
	node      *Node
	id        schema.TableID
	published bool
}

func (n *Node) draft(ctx context.Context, table, old *schema.Table) (txn.Draft, error) {
	n.making.RLock()
	d := &draft{node: n}
	err := n.change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		d.id = l.LastTable + 1
		if old != nil {
			return l.WithSuccessor(table, old, n.config.ID)
		}
		return l.WithTable(table, n.config.ID, n.config.ID)
	})
	if err != nil {
		n.making.RUnlock()
		return nil, err
	}
	return d, nil
}

func (d *draft) ID() schema.TableID { return d.id }

func (d *draft) Publish(ctx context.Context, commit mvcc.Timestamp) error {
	err := d.node.publish(ctx, d.id, commit)
	d.published = err == nil
	return err
}

func (d *draft) Close() {
	if !d.published {
		d.node.abandon(d.id)
	}
	d.node.making.RUnlock()
}

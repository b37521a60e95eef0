package node

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn"
)

// schemaChanger creates, alters and drops tables, and builds indexes.
type schemaChanger struct {
	*env
	// building is shared by whoever fills an index or a draft table on this node.
	building sync.RWMutex
	history  schemaHistory
}

// Tables implements backend.DB.
func (c *schemaChanger) Tables(ctx context.Context) ([]*schema.Table, error) {
	l, err := c.manager.Router.NewestLayout(ctx)
	if err != nil {
		return nil, err
	}
	var tables []*schema.Table
	for _, t := range l.Tables() {
		if t.Listed() {
			tables = append(tables, l.Usable(t.Definition(), mvcc.Latest))
		}
	}
	return tables, nil
}

// CreateTable implements backend.DB. The table starts with this node as its owner, unless that is being drained.
func (c *schemaChanger) CreateTable(ctx context.Context, table *schema.Table) error {
	table, err := withDefaults(ctx, table)
	if err != nil {
		return err
	}
	return c.changeLayout(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithTable(table, c.config.ID, 0) })
}

// DropTable implements backend.DB.
func (c *schemaChanger) DropTable(ctx context.Context, name string) error {
	err := c.changeLayout(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithoutTable(name) })
	if err == nil {
		c.freeSpace(ctx)
	}
	return err
}

// Alter implements backend.DB.
func (c *schemaChanger) Alter(ctx context.Context, change schema.Change) error {
	switch {
	case c.config.ReadOnly:
		return errReadOnly
	case change.Action == schema.AddForeignKey:
		return c.addForeignKey(ctx, change)
	default:
		return c.alter(ctx, change)
	}
}

func (c *schemaChanger) alter(ctx context.Context, change schema.Change) (err error) {
	if change.Default, err = computeDefault(ctx, change.Table, schema.Column{Name: change.Name, Type: change.Type, Default: change.Default}); err != nil {
		return err
	}
	c.building.RLock()
	defer c.building.RUnlock()
	since, err := c.manager.Session.Reserve(ctx, 1)
	if err != nil {
		return err
	}
	var made schema.TableID
	var changed *layout.Layout
	err = c.changeLayout(ctx, func(l *layout.Layout) (_ *layout.Layout, err error) {
		made = l.LastTable + 1
		changed, err = l.Changed(change, since, c.config.ID)
		return changed, err
	})
	switch {
	case err != nil:
		return err
	case change.Action == schema.AddIndex:
		if err = c.buildIndex(ctx, made); err != nil {
			c.abandon(made)
		}
	case change.Action == schema.AddForeignKey && !change.Unchecked:
		child, _ := changed.Named(change.Table)
		err = c.validateForeignKey(ctx, child.Definition())
	case change.Action == schema.DropParent, change.Action == schema.DropIndex && c.history.collect(ctx, c.env) == nil:
		c.freeSpace(ctx)
	}
	return err
}

// buildIndex adds the existing rows to an index that writers have just been told to maintain.
func (c *schemaChanger) buildIndex(ctx context.Context, id schema.TableID) error {
	l := c.config.Layouts.Current()
	entries := l.Table(id)
	if entries == nil {
		return fmt.Errorf("the index: %w", layout.ErrAbandoned)
	}
	// Every commit above this timestamp maintains the index itself.
	ready, err := c.manager.Session.Reserve(ctx, 1)
	if err == nil {
		ready, err = txn.FillIndex(ctx, c.manager, entries.Parent, id, ready)
	}
	if err == nil {
		err = c.publish(ctx, id, ready)
	}
	if errors.Is(err, layout.ErrAbandoned) {
		return fmt.Errorf("index %q: %w", entries.Name, err)
	}
	return err
}

// publish lets the snapshots from ready on read an index or a table that has been filled.
func (c *schemaChanger) publish(ctx context.Context, id schema.TableID, ready mvcc.Timestamp) error {
	if err := c.manager.Snapshots.Await(ctx, ready); err != nil {
		return err
	}
	if c.config.Cluster != nil {
		c.announce(ctx, ready)
	}
	written := false
	err := c.changeLayout(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		next, err := l.Filled(id, ready)
		written = err == nil
		return next, err
	})
	if err != nil && written {
		// A write of the layout that has returned an error may still have been made.
		return fmt.Errorf("%w: %w", errs.ErrCommitUnknown, err)
	}
	return err
}

// abandon drops an index or a table that could not be filled. If that fails too, dropAbandoned does it later.
func (c *schemaChanger) abandon(id schema.TableID) {
	ctx, cancel := context.WithTimeout(c.ctx, briefWait)
	defer cancel()
	_ = c.changeLayout(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithoutUnfinished(id), nil })
}

// dropAbandoned drops the unfinished tables, indexes and foreign keys that nobody works on any more: those of this
// node, if it is filling none, and on the leader those of the nodes that are down.
func (c *schemaChanger) dropAbandoned(ctx context.Context) error {
	idle := c.building.TryLock()
	if idle {
		defer c.building.Unlock()
	}
	l := c.config.Layouts.Current()
	gaveUp := func(id layout.NodeID) bool {
		return id == c.config.ID && idle || id != 0 && !l.IsUp(id) && l.CurrentLeader() == c.config.ID
	}
	for _, t := range l.Tables() {
		if err := c.dropUnvalidated(ctx, t, gaveUp); err != nil {
			return err
		}
		if gaveUp(t.Builder) {
			if _, err := c.config.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithoutUnfinished(t.ID), nil }); err != nil {
				return err
			}
		}
	}
	return nil
}

// draft is a txn.Draft: a table that has no name until its transaction commits.
type draft struct {
	changer   *schemaChanger
	id        schema.TableID
	published bool
}

func (c *schemaChanger) newDraft(ctx context.Context, table, old *schema.Table) (txn.Draft, error) {
	table, err := withDefaults(ctx, table)
	if err != nil {
		return nil, err
	}
	c.building.RLock()
	d := &draft{changer: c}
	err = c.changeLayout(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		d.id = l.LastTable + 1
		if old != nil {
			return l.WithSuccessor(table, old, c.config.ID)
		}
		return l.WithTable(table, c.config.ID, c.config.ID)
	})
	if err != nil {
		c.building.RUnlock()
		return nil, err
	}
	return d, nil
}

func (d *draft) ID() schema.TableID { return d.id }

func (d *draft) Publish(ctx context.Context, commit mvcc.Timestamp) error {
	err := d.changer.publish(ctx, d.id, commit)
	d.published = err == nil
	return err
}

func (d *draft) Close() {
	if !d.published {
		d.changer.abandon(d.id)
	}
	d.changer.building.RUnlock()
}

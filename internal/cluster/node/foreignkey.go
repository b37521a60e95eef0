package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn"
)

// addForeignKey first builds the index that the key needs, if the table lacks one. After an error it drops that index again.
func (c *schemaChanger) addForeignKey(ctx context.Context, change schema.Change) error {
	l, err := c.manager.Router.NewestLayout(ctx)
	if err != nil {
		return err
	}
	t, err := l.Named(change.Table)
	if err != nil {
		return err
	}
	next, err := t.Definition().Changed(change, t.Table)
	if err != nil {
		return err
	}
	x, missing := next.MissingIndex(&next.ForeignKeys[len(next.ForeignKeys)-1])
	if !missing {
		return c.alter(ctx, change)
	}
	if err := c.alter(ctx, schema.Change{Table: change.Table, Action: schema.AddIndex, Name: x.Name, Columns: next.ColumnNames(x.Columns)}); err != nil {
		return err
	}
	if err = c.alter(ctx, change); err != nil {
		ctx, cancel := context.WithTimeout(c.ctx, briefWait)
		defer cancel()
		_ = c.alter(ctx, schema.Change{Table: change.Table, Action: schema.DropIndex, Name: x.Name})
	}
	return err
}

// validateForeignKey checks the existing rows against the last key of a table, which writers have just been told to enforce. It drops the
// key if they do not pass. If that fails too, dropAbandoned does it later.
func (c *schemaChanger) validateForeignKey(ctx context.Context, child *layout.Definition) error {
	name := child.ForeignKeys[len(child.ForeignKeys)-1].Name
	conclude := func(ctx context.Context, valid bool) error {
		return c.changeLayout(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.Validated(child.ID, name, c.config.ID, valid) })
	}
	// Every commit above this timestamp enforces the key itself.
	after, err := c.manager.Session.Reserve(ctx, 1)
	if err == nil {
		err = txn.ValidateForeignKey(ctx, c.manager, child.ID, name, after)
	}
	if err == nil {
		if err = conclude(ctx, true); err == nil {
			return nil
		} else if !errors.Is(err, layout.ErrAbandoned) {
			// A write of the layout that has returned an error may still have been made.
			err = fmt.Errorf("%w: %w", errs.ErrCommitUnknown, err)
		}
	}
	brief, cancel := context.WithTimeout(c.ctx, briefWait)
	defer cancel()
	_ = conclude(brief, false)
	return err
}

// dropUnvalidated drops the foreign keys of a table whose validators have given up.
func (c *schemaChanger) dropUnvalidated(ctx context.Context, t *layout.Table, gaveUp func(layout.NodeID) bool) error {
	for _, k := range t.Definition().ForeignKeys {
		if validator := layout.NodeID(k.Validator); gaveUp(validator) {
			_, err := c.config.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.Validated(t.ID, k.Name, validator, false) })
			if err != nil && !errors.Is(err, layout.ErrAbandoned) {
				return err
			}
		}
	}
	return nil
}

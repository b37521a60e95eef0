package txn

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// A transaction reads the schemas that were the newest when it took its snapshot, or by time those
// of that time. It may commit only while they still are the newest, which is checked once more when it has its timestamp.

// Draft is a table that only its transaction knows of.
type Draft interface {
	ID() schema.TableID
	// Publish gives it its name, for the snapshots that have a commit.
	Publish(ctx context.Context, commit mvcc.Timestamp) error
	// Close drops it unless it has been published.
	Close()
}

func checkCurrent(l *layout.Layout, d *layout.Definition) error {
	if now := l.Table(d.ID); now == nil || now.Definition().Generation != d.Generation {
		return errAltered(d.Name)
	}
	return nil
}

func errAltered(table string) error {
	return fmt.Errorf("table %q: %w: it was dropped or changed during the transaction", table, errs.ErrConflict)
}

// adopt moves on to a layout that is no older. Only a transaction that is retried has used a table before its snapshot.
func (tx *Txn) adopt(l *layout.Layout) error {
	if tx.layout != nil && l.Altered > tx.layout.Revision {
		for _, d := range tx.used {
			if err := checkCurrent(l, d); err != nil {
				return err
			}
		}
	}
	tx.layout = l
	return nil
}

// Revision returns that of the schemas that the transaction sees, or zero if those are of the past.
func (tx *Txn) Revision() layout.Revision {
	switch {
	case tx.options.AsOf != 0:
		return 0
	case tx.layout == nil:
		return tx.m.Layouts.Current().Revision
	default:
		return tx.layout.Revision
	}
}

// find looks for a table in the transaction's layout, and then among those that have got their names since.
func (tx *Txn) find(look func(*layout.Layout) (*layout.Table, error)) (*layout.Definition, error) {
	if tx.options.AsOf != 0 {
		if err := tx.takeSnapshot(); err != nil {
			return nil, err
		}
	} else if tx.layout == nil {
		tx.layout = tx.m.Layouts.Current()
	}
	t, miss := look(tx.layout)
	if miss == nil {
		return tx.use(t)
	}
	l, err := tx.m.NewestLayout(tx.ctx)
	if err == nil && tx.lease.Snapshot == 0 {
		err = tx.adopt(l)
	}
	if err != nil {
		return nil, err
	}
	if t, err = look(l); err != nil {
		return nil, err
	}
	if old := tx.layout.Table(t.ID); old != nil && old != t && old.Listed() {
		// It has been renamed.
		return nil, miss
	}
	return tx.use(t)
}

func (tx *Txn) known(id schema.TableID) *layout.Definition {
	for _, d := range tx.used {
		if d.ID == id {
			return d
		}
	}
	return nil
}

func (tx *Txn) use(t *layout.Table) (*layout.Definition, error) {
	if d := tx.known(t.ID); d != nil {
		return d, nil
	}
	if t.Parent == 0 && t.Ready != 0 {
		if tx.lease.Snapshot != 0 && t.Ready > tx.lease.Snapshot {
			return nil, fmt.Errorf("%w %q: it was created after the snapshot", errs.ErrNoTable, t.Name)
		}
		tx.options.After = max(tx.options.After, t.Ready)
	}
	d := t.Definition()
	if tx.options.AsOf != 0 {
		d = t.DefinitionAt(tx.options.AsOf)
	}
	tx.used = append(tx.used, d)
	return d, nil
}

func (tx *Txn) named(name string) (*layout.Definition, error) {
	return tx.find(func(l *layout.Layout) (*layout.Table, error) {
		if tx.options.AsOf != 0 {
			return l.NamedAt(name, tx.options.AsOf)
		}
		return l.Named(name)
	})
}

// Table implements backend.Txn.
func (tx *Txn) Table(name string) (*row.Format, error) {
	d, err := tx.named(name)
	if err != nil {
		return nil, err
	}
	return d.Format, nil
}

// Stale implements backend.Txn.
func (tx *Txn) Stale() bool { return false }

// Definition is Table by id, which also finds the table of an index.
func (tx *Txn) Definition(id schema.TableID) (*layout.Definition, error) {
	if d := tx.known(id); d != nil {
		return d, nil
	}
	return tx.find(func(l *layout.Layout) (*layout.Table, error) {
		if t := l.Table(id); t != nil && (t.Parent != 0 || t.Builder == 0 || tx.draft != nil && tx.draft.ID() == id) {
			return t, nil
		}
		return nil, fmt.Errorf("%w: it has been dropped", errs.ErrNoTable)
	})
}

// open starts any call but Load, none of which can see the rows of a bulk.
func (tx *Txn) open(table *row.Format) (*layout.Definition, error) {
	if tx.bulk != nil {
		if err := tx.unbulk(false); err != nil {
			return nil, err
		}
	}
	return tx.Definition(table.ID)
}

// Tables implements backend.Txn.
func (tx *Txn) Tables() (tables []*schema.Table, _ error) {
	if err := tx.takeSnapshot(); err != nil {
		return nil, err
	}
	for _, t := range tx.layout.Tables() {
		if t.Parent == 0 && t.ReadyAt(tx.lease.Snapshot) {
			d, err := tx.use(t)
			if err != nil {
				return nil, err
			}
			tables = append(tables, tx.m.Layouts.Current().Usable(d, tx.lease.Snapshot))
		}
	}
	return tables, nil
}

// Create implements backend.Txn.
func (tx *Txn) Create(table *schema.Table, replaces schema.TableID) (*row.Format, error) {
	if tx.draft != nil || replaces != 0 && tx.lease.Snapshot != 0 {
		return nil, errs.Unsupported("a transaction can create only one table, and replace one only before it reads")
	}
	var old *schema.Table
	if replaces != 0 {
		d, err := tx.Definition(replaces)
		if err != nil {
			return nil, err
		}
		old = d.Table
	}
	err := tx.locked(func() (err error) {
		tx.draft, err = tx.m.Draft(tx.ctx, table, old)
		return err
	})
	if err == nil && old != nil {
		// No commit above this writes to the old table.
		tx.options.After, err = tx.m.Reserve(tx.ctx, 1)
	}
	if err != nil {
		return nil, tx.doomBy(err)
	}
	d, err := tx.Definition(tx.draft.ID())
	if err != nil {
		return nil, err
	}
	return d.Format, nil
}

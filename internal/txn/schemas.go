package txn

import (
	"cmp"
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// pinnedSchemas is the schemas that a transaction uses: those that were the newest at its snapshot. It may
// commit only while they are still the newest, which is checked once more when the commit has its timestamp.
type pinnedSchemas struct {
	// layout is nil until the transaction first names a table, and follows its snapshot from then on.
	layout    *layout.Layout
	used      []*layout.Definition
	usedSpace [2]*layout.Definition
	// draft is the table that the transaction has created, if any.
	draft Draft
}

// Draft is a table that only the transaction that created it can see.
type Draft interface {
	ID() schema.TableID
	// Publish gives the table its name, for the snapshots that include a commit.
	Publish(ctx context.Context, commit mvcc.Timestamp) error
	// Close drops the table unless it has been published.
	Close()
}

func (p *pinnedSchemas) reset() { *p = pinnedSchemas{used: p.usedSpace[:0]} }

func (p *pinnedSchemas) get(id schema.TableID) *layout.Definition {
	for _, d := range p.used {
		if d.ID == id {
			return d
		}
	}
	return nil
}

// adopt moves on to a layout that is no older. It returns a conflict if that has changed a table which the transaction has already used.
func (p *pinnedSchemas) adopt(l *layout.Layout) error {
	if p.layout != nil && l.Altered > p.layout.Revision {
		if err := checkCurrent(l, p.used...); err != nil {
			return err
		}
	}
	p.layout = l
	return nil
}

// checkCurrent returns a conflict if a layout has dropped or changed one of some tables.
func checkCurrent(l *layout.Layout, tables ...*layout.Definition) error {
	for _, d := range tables {
		if now := l.Table(d.ID); now == nil || now.Definition().Generation != d.Generation {
			return errAltered(d.Name)
		}
	}
	return nil
}

func errAltered(table string) error {
	return fmt.Errorf("table %q: %w: it was dropped or changed during the transaction", table, errs.ErrConflict)
}

// Revision returns the revision of the schemas that the transaction sees, or zero for a snapshot by time.
func (tx *Txn) Revision() layout.Revision {
	if tx.options.AsOf != 0 {
		return 0
	}
	return cmp.Or(tx.snapshot.schemas.layout, tx.layouts.Current()).Revision
}

// Table implements backend.Txn.
func (tx *Txn) Table(name string) (*row.Format, error) {
	return formatOf(tx.snapshot.find(func(l *layout.Layout) (*layout.Table, error) {
		if tx.options.AsOf != 0 {
			return l.NamedAt(name, tx.options.AsOf)
		}
		return l.Named(name)
	}))
}

func formatOf(d *layout.Definition, err error) (*row.Format, error) {
	if err != nil {
		return nil, err
	}
	return d.Format, nil
}

// Stale implements backend.Txn.
func (tx *Txn) Stale() bool { return false }

// Definition is Table by id. It also finds the hidden table of an index.
func (tx *Txn) Definition(id schema.TableID) (*layout.Definition, error) {
	return tx.snapshot.table(id)
}

// Tables implements backend.Txn.
func (tx *Txn) Tables() (tables []*schema.Table, _ error) {
	snapshot, err := tx.Snapshot()
	if err != nil {
		return nil, err
	}
	for _, t := range tx.snapshot.schemas.layout.Tables() {
		if t.Parent == 0 && t.ReadyAt(snapshot) {
			d, err := tx.snapshot.use(t)
			if err != nil {
				return nil, err
			}
			tables = append(tables, tx.layouts.Current().Usable(d, snapshot))
		}
	}
	return tables, nil
}

// Create implements backend.Txn.
func (tx *Txn) Create(table *schema.Table, replaces schema.TableID) (*row.Format, error) {
	schemas := &tx.snapshot.schemas
	if schemas.draft != nil || replaces != 0 && tx.snapshot.pin.Snapshot != 0 {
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
	err := tx.guard(func() (err error) {
		schemas.draft, err = tx.m.Draft(tx.ctx, table, old)
		return err
	})
	if err == nil && old != nil {
		// No commit above this timestamp writes to the old table.
		tx.options.After, err = tx.m.Session.Reserve(tx.ctx, 1)
	}
	if err != nil {
		return nil, tx.abort(err)
	}
	return formatOf(tx.Definition(schemas.draft.ID()))
}

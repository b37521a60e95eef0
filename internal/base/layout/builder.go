package layout

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// indexPosition returns the table that an index belongs to, and the index's position in its newest definition, or -1.
func (l *Layout) indexPosition(entries *Table) (*Table, int) {
	parent := l.tables[entries.Parent]
	return parent, slices.IndexFunc(parent.Definition().Indexes, func(x *index.Index) bool { return x.Table == entries.ID })
}

// Filled records that the builder of an index or a table has finished. Snapshots from ready on can read it.
func (l *Layout) Filled(id schema.TableID, ready mvcc.Timestamp) (*Layout, error) {
	t := l.tables[id]
	if t == nil || t.Builder == 0 {
		return nil, ErrAbandoned
	}
	if old := l.predecessor(id); old != nil {
		return l.amendLinked(false, func(d draft) {
			d.remove(old.ID)
			d.setReady(t, ready)
		})
	}
	if t.Parent == 0 {
		if err := l.checkFree(t.Name, 0); err != nil {
			return nil, err
		}
	} else if _, i := l.indexPosition(t); i < 0 {
		return nil, ErrAbandoned
	}
	return l.amendLinked(false, func(d draft) { d.setReady(t, ready) })
}

// WithoutUnfinished drops an index or a table that is still being filled.
func (l *Layout) WithoutUnfinished(id schema.TableID) *Layout {
	t := l.tables[id]
	if t == nil || t.Builder == 0 {
		return l
	}
	if t.Parent == 0 {
		return l.amend(func(d draft) {
			if old := l.predecessor(id); old != nil {
				d.setSuccessor(old, 0)
			}
			d.remove(id)
		})
	}
	return l.amend(func(d draft) {
		// The index's hidden table stays, since open transactions may still write to it.
		d.setReady(t, mvcc.Latest)
		if parent, i := l.indexPosition(t); i >= 0 {
			next := parent.Definition().Clone()
			next.Indexes, next.Generation = slices.Delete(next.Indexes, i, i+1), next.Generation+1
			d.redefine(parent, generation{next, parent.Definition().Since})
		}
	})
}

// CheckOpen returns an errs.ErrConflict if the table takes no changes, because it is being copied to a successor.
func (t *Table) CheckOpen() error {
	if t.Successor != 0 {
		return fmt.Errorf("table %q: %w: it is being copied for a change of its schema", t.Name, errs.ErrConflict)
	}
	return nil
}

// WithSuccessor is like WithTable, for a table that replaces old once it is filled. Until then, old takes no writes. If the successor is
// dropped unfinished, old takes writes again.
func (l *Layout) WithSuccessor(definition, old *schema.Table, builder NodeID) (*Layout, error) {
	t := l.tables[old.ID]
	if t == nil || !t.Listed() || t.Definition().Generation != old.Generation || slices.ContainsFunc(old.ForeignKeys, unvalidated) {
		return nil, fmt.Errorf("table %q: %w: it was dropped or changed meanwhile", old.Name, errs.ErrConflict)
	}
	definition = definition.Clone()
	definition.Name, definition.Referrers = old.Name, nil
	if err := cmp.Or(t.CheckOpen(), definition.Validate(), definition.ValidateStored(), l.checkOwner(builder)); err != nil {
		return nil, err
	}
	return l.amend(func(d draft) {
		d.add(definition, TableState{Builder: builder}, builder)
		d.setSuccessor(t, definition.ID)
	}), nil
}

func (d draft) setSuccessor(t *Table, id schema.TableID) {
	changed := *t
	changed.Successor, changed.Altered, d.Altered = id, d.Revision, d.Revision
	d.tables[t.ID] = &changed
}

func (l *Layout) predecessor(id schema.TableID) *Table {
	for _, t := range l.tables {
		if t.Successor == id {
			return t
		}
	}
	return nil
}

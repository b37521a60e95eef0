package layout

import (
	"cmp"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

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
	if t == nil || !t.Listed() || t.Definition().Generation != old.Generation {
		return nil, fmt.Errorf("table %q: %w: it was dropped or changed meanwhile", old.Name, errs.ErrConflict)
	}
	definition = definition.Clone()
	definition.Name = old.Name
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

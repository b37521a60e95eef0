package layout

import (
	"cmp"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// CheckOpen refuses changes to a table that is being copied.
func (t *Table) CheckOpen() error {
	if t.Successor != 0 {
		return fmt.Errorf("table %q: %w: it is being copied for a change of its schema", t.Name, errs.ErrConflict)
	}
	return nil
}

// WithSuccessor is WithTable for one that takes the name and the place of an old one when it is Filled.
// If it is Abandoned instead, the old one takes writes again.
func (l *Layout) WithSuccessor(definition, old *schema.Table, maker NodeID) (*Layout, error) {
	t := l.tables[old.ID]
	if t == nil || !t.Listed() || t.Definition().Generation != old.Generation {
		return nil, fmt.Errorf("table %q: %w: it was dropped or changed meanwhile", old.Name, errs.ErrConflict)
	}
	definition = definition.Clone()
	definition.Name = old.Name
	if err := cmp.Or(t.CheckOpen(), definition.Validate(), definition.ValidateStored(), l.checkOwner(maker)); err != nil {
		return nil, err
	}
	return l.define(func(d draft) {
		d.add(definition, TableState{Builder: maker}, maker)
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

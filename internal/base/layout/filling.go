package layout

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// slot returns the parent of an index's table, and the position of the index in its newest definition, or -1.
func (l *Layout) slot(entries *Table) (*Table, int) {
	parent := l.tables[entries.Parent]
	return parent, slices.IndexFunc(parent.Definition().Indexes, func(x *index.Index) bool { return x.Table == entries.ID })
}

// Filled lets the snapshots from ready on read an index or a table that had a maker.
func (l *Layout) Filled(id schema.TableID, ready mvcc.Timestamp) (*Layout, error) {
	t := l.tables[id]
	if t == nil || t.Builder == 0 {
		return nil, ErrAbandoned
	}
	if old := l.predecessor(id); old != nil {
		return l.define(func(d draft) {
			d.remove(old.ID)
			d.restand(t, ready)
		}), nil
	}
	if t.Parent == 0 {
		if err := l.checkFree(t.Name, 0); err != nil {
			return nil, err
		}
	} else if _, i := l.slot(t); i < 0 {
		return nil, ErrAbandoned
	}
	return l.define(func(d draft) { d.restand(t, ready) }), nil
}

// WithoutUnfinished drops an index or a table that has a maker.
func (l *Layout) WithoutUnfinished(id schema.TableID) *Layout {
	t := l.tables[id]
	if t == nil || t.Builder == 0 {
		return l
	}
	if t.Parent == 0 {
		return l.define(func(d draft) {
			if old := l.predecessor(id); old != nil {
				d.setSuccessor(old, 0)
			}
			d.remove(id)
		})
	}
	return l.define(func(d draft) {
		// Its table stays for the transactions that are still writing to it.
		d.restand(t, mvcc.Latest)
		if parent, i := l.slot(t); i >= 0 {
			next := parent.Definition().Clone()
			next.Indexes, next.Generation = slices.Delete(next.Indexes, i, i+1), next.Generation+1
			d.redefine(parent, generation{next, parent.Definition().Since})
		}
	})
}

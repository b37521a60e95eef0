package layout

import (
	"slices"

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
		return l.amend(func(d draft) {
			d.remove(old.ID)
			d.setReady(t, ready)
		}), nil
	}
	if t.Parent == 0 {
		if err := l.checkFree(t.Name, 0); err != nil {
			return nil, err
		}
	} else if _, i := l.indexPosition(t); i < 0 {
		return nil, ErrAbandoned
	}
	return l.amend(func(d draft) { d.setReady(t, ready) }), nil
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

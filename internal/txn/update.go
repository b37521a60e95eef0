package txn

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// update runs UPDATE t SET a = x FROM u WHERE c as SELECT t.*, x FROM t, u WHERE c.
func (m *modification) update() error {
	items, targets, err := m.updateItems(m.Set)
	if err != nil {
		return err
	}
	rows, err := m.collectTarget(items)
	if err != nil {
		return err
	}
	return m.applyUpdates(rows, targets)
}

// updateItems returns the select list of an old row and the values of SET, and the positions of the columns that get those values.
func (m *modification) updateItems(set []sqlparse.Assignment) ([]sqlparse.Item, []int, error) {
	items, names := m.oldRowItems(), make([]sqlparse.Identifier, len(set))
	for i, a := range set {
		if a.Value.Kind == sqlparse.Star {
			return nil, nil, a.Value.At.Errorf("* can stand only in the select list and in count(*)")
		}
		if err := checkPerRow(a.Value, "SET", true); err != nil {
			return nil, nil, err
		}
		items, names[i] = append(items, sqlparse.Item{Node: a.Value}), a.Column
	}
	targets, err := targetsOf(m.table.Table, names)
	for i := 0; i < len(set) && err == nil; i++ {
		items[len(items)-len(set)+i].Node, err = m.verbatim(set[i].Value, targets[i])
	}
	return items, targets, err
}

// oldRowItems returns a select list of all the table's columns. Each run builds it, so it is short where it can be.
func (m *modification) oldRowItems() []sqlparse.Item {
	if m.Verb == sqlparse.Update && m.From == nil && !m.table.HiddenKey {
		return []sqlparse.Item{{Node: &sqlparse.Node{Kind: sqlparse.Star, At: m.Target.At}}}
	}
	return m.columnItems(m.table.Positions())
}

// applyUpdates takes the rows of a query with updateItems.
func (m *modification) applyUpdates(rows *spool, targets []int) error {
	casts, chunks := newAssigner(m.ctx, m.table.Table, targets), chunker{flush: m.apply}
	defer casts.frame.Release()
	add := m.onceEach(chunks.add)
	err := eachBatch(m.ctx, rows, func(b *vector.Batch) error {
		old := b.Columns[:len(m.table.Columns)]
		changed := slices.Clone(old)
		err := casts.assign(changed, b)
		for at := b.NextLive(0); at >= 0 && err == nil; at = b.NextLive(at + 1) {
			err = add(rowChange{m.table.At(nil, old, at), m.table.At(nil, changed, at)})
		}
		return err
	})
	if err != nil {
		return err
	}
	return chunks.finish()
}

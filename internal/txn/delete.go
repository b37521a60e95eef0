package txn

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// delete runs DELETE FROM t USING u WHERE c as a SELECT of the columns that it needs FROM t, u WHERE c.
func (m *modification) delete() error {
	if m.Where == nil && m.From == nil && m.Returning == nil {
		if done, err := m.truncate(); done || err != nil {
			return err
		}
	}
	positions := m.columnsToDelete()
	rows, err := m.collectTarget(m.columnItems(positions))
	if err != nil {
		return err
	}
	chunks := chunker{flush: m.apply}
	add := m.onceEach(chunks.add)
	err = eachBatch(m.ctx, rows, func(b *vector.Batch) (err error) {
		old := defaultRows(m.table.Table, b.Len)
		for i, position := range positions {
			old[position] = b.Columns[i]
		}
		for at := b.NextLive(0); at >= 0 && err == nil; at = b.NextLive(at + 1) {
			err = add(rowChange{old: m.table.At(nil, old, at)})
		}
		return err
	})
	if err != nil {
		return err
	}
	return chunks.finish()
}

// columnsToDelete returns the positions of the columns that it takes to find a row and its index entries, and to compute RETURNING.
func (m *modification) columnsToDelete() []int {
	if m.Returning != nil {
		return m.table.Positions()
	}
	positions := slices.Clone(m.table.Key)
	for _, x := range m.table.Indexes {
		for _, part := range x.Parts {
			positions = append(positions, part.Position)
		}
	}
	slices.Sort(positions)
	return slices.Compact(positions)
}

// truncate deletes all rows with one range tombstone, and reports whether they were enough to be worth one.
func (m *modification) truncate() (done bool, _ error) {
	star, counted := &sqlparse.Node{Kind: sqlparse.Star, At: m.Target.At}, m.newSpool()
	count := &sqlparse.Node{Kind: sqlparse.Function, Text: "count", Args: []*sqlparse.Node{star}, At: m.Target.At}
	if _, err := m.collect(m.selectTarget([]sqlparse.Item{{Node: count}}), counted); err != nil {
		return false, err
	}
	b, err := counted.Next()
	if err != nil {
		return false, err
	}
	rows := b.Columns[0].Int(b.NextLive(0))
	if rows <= chunkRows {
		return false, nil
	}
	m.changed = rows
	return true, m.tx.DeleteRange(m.table.Format, key.Range{})
}

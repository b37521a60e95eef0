package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// The methods of this file change KiVi's table and the trial's copy of it alike.

func (t *trial) create() error {
	t.counts.tables++
	s := kivi.Schema{Name: t.table.name, Key: t.table.names(t.table.key)}
	for _, c := range t.table.columns {
		s.Columns = append(s.Columns, c.public())
	}
	for range t.IntN(4) {
		s.Indexes = append(s.Indexes, t.newIndex())
	}
	if err := t.kivi.db.CreateTable(t.ctx, s); err != nil {
		return err
	}
	return t.kivi.db.Update(t.ctx, func(tx *kivi.Txn) error { return t.add(tx, t.table.target) })
}

func (t *trial) newIndex() kivi.Index {
	columns := t.Perm(len(t.table.columns))[:pick(t.random, 1, 1, 2, 3)]
	t.table.indexes = append(slices.Clip(t.table.indexes), columns)
	return kivi.Index{Name: indexName(t.table.dropped + len(t.table.indexes)), Columns: t.table.names(columns)}
}

func indexName(n int) string { return fmt.Sprint("index", n) }

// changeIndexes may create an index, or drop the oldest.
func (t *trial) changeIndexes() error {
	switch n := t.IntN(10); {
	case n < 2:
		return t.kivi.db.CreateIndex(t.ctx, t.table.name, t.newIndex())
	case n < 4 && len(t.table.indexes) > 0:
		t.table.indexes, t.table.dropped = t.table.indexes[1:], t.table.dropped+1
		return t.kivi.db.DropIndex(t.ctx, t.table.name, indexName(t.table.dropped))
	default:
		return nil
	}
}

func (t *trial) add(tx *kivi.Txn, count int) (err error) {
	write := tx.Put
	if t.table.key == nil {
		write = tx.Insert
	}
	for ; count > 0 && err == nil; count-- {
		r := t.table.newRow(t.random)
		t.table.rows, err = append(t.table.rows, r), write(t.table.name, goValues(r)...)
	}
	t.table.sortRows()
	return err
}

// change updates, deletes and adds some rows, all over the table or in one key range.
func (t *trial) change(tx *kivi.Txn) error {
	keys, err := t.keys(tx)
	if err != nil {
		return err
	}
	rows, share := t.table.rows, pick(t.random, 2, 10, 40)
	from, to := 0, len(rows)
	if t.percent(60) {
		from = t.IntN(len(rows) + 1)
		to = min(from+len(rows)/8, len(rows))
	}
	deletesRange := to < len(rows) && from < to && t.percent(30)
	if deletesRange {
		clear(rows[from:to])
		err = tx.DeleteRange(t.table.name, keys[from], keys[to])
	}
	for i := from; i < to && !deletesRange && err == nil; i++ {
		c := t.IntN(len(t.table.columns))
		switch column := t.table.columns[c]; {
		case !t.percent(share):
		case slices.Contains(t.table.key, c) || t.percent(30):
			rows[i], err = nil, tx.Delete(t.table.name, keys[i]...)
		default:
			rows[i] = slices.Clone(rows[i])
			rows[i][c] = column.draw(t.random, i)
			err = tx.Set(t.table.name, keys[i], map[string]any{column.name: rows[i][c].Go()})
		}
	}
	t.table.rows = slices.DeleteFunc(rows, func(r row) bool { return r == nil })
	return errors.Join(err, t.add(tx, t.IntN(2+t.table.target/12)))
}

// keys returns the key of each row. Only KiVi knows the hidden ones.
func (t *trial) keys(tx *kivi.Txn) (keys [][]any, _ error) {
	if t.table.key == nil {
		ids := askKivi(tx, "SELECT _rowid FROM "+t.table.name, nil)
		if ids.err == nil && len(ids.rows) != len(t.table.rows) {
			ids.err = fmt.Errorf("the table has %d rows, and should have %d", len(ids.rows), len(t.table.rows))
		}
		return ids.rows, ids.err
	}
	for _, r := range t.table.rows {
		var key row
		for _, c := range t.table.key {
			key = append(key, r[c])
		}
		keys = append(keys, goValues(key))
	}
	return keys, nil
}

func goValues(r row) (values []any) {
	for _, v := range r {
		values = append(values, v.Go())
	}
	return values
}

// rearrange changes how the rows are stored.
func (t *trial) rearrange() (err error) {
	db := t.kivi.db
	switch t.IntN(12) {
	case 1:
		if t.table.small {
			break
		}
		c := newColumn(t.random, pick(t.random, kinds...), len(t.table.columns))
		t.table.columns, err = append(t.table.columns, c), db.AddColumn(t.ctx, t.table.name, c.public())
		for i, r := range t.table.rows {
			t.table.rows[i] = append(slices.Clip(r), value.Value{})
		}
	case 2, 3:
		err = db.Compact(t.ctx)
	case 4, 5, 6, 7:
		err = t.split()
	}
	return errors.Join(err, t.changeIndexes(), t.flush())
}

func (t *trial) flush() error {
	if t.percent(50) {
		return nil
	}
	return t.kivi.flush(t.ctx)
}

// split cuts the largest partition, and moves its left half to any node.
func (t *trial) split() error {
	db, nodes := t.kivi.db, t.kivi.addresses
	partitions, err := db.Partitions(t.ctx, t.table.name)
	if err != nil || len(t.table.rows) < 8*len(partitions) {
		return err
	}
	if err := db.Compact(t.ctx); err != nil {
		return err
	}
	// The counts are exact now.
	if partitions, err = db.Partitions(t.ctx, t.table.name); err != nil {
		return err
	}
	largest := slices.MaxFunc(partitions, func(a, b kivi.Partition) int { return int(a.Rows - b.Rows) })
	if err := db.Split(t.ctx, largest.ID); err != nil || len(nodes) == 0 {
		return err
	}
	return db.Move(t.ctx, largest.ID, pick(t.random, nodes...))
}

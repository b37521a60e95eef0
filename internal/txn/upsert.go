package txn

import (
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// excluded is the table name of the row that could not be inserted, in DO UPDATE.
const excluded = "excluded"

// conflictTargets returns the constraints that ON CONFLICT is about. For an update there is exactly one.
func (m *modification) conflictTargets() ([]constraint, error) {
	c := m.Conflict
	if c == nil {
		return nil, nil
	}
	all, err := m.tx.reader.constraintsOf(m.table)
	switch {
	case err != nil:
		return nil, err
	case len(all) == 0:
		return nil, c.At.Errorf("table %q has no key and no unique index, so no row can conflict", m.table.Name)
	case c.Columns == nil && len(all) > 1 && (c.Replace || c.Set != nil):
		return nil, c.At.Errorf("table %q has several unique keys; name the columns of one in ON CONFLICT (...) DO UPDATE", m.table.Name)
	case c.Columns == nil:
		return all, nil
	}
	named, err := targetsOf(m.table.Table, c.Columns)
	if err != nil {
		return nil, err
	}
	slices.Sort(named)
	i := slices.IndexFunc(all, func(c constraint) bool { return slices.Equal(c.positions(), named) })
	if i < 0 {
		return nil, c.At.Errorf("the columns of ON CONFLICT are not those of the key or of a unique index of table %q", m.table.Name)
	}
	return all[i : i+1], nil
}

// upsert sorts the rows into those that update a row of the table and those that are new, and only then writes them. Of several rows with
// equal values for the constraint, it takes the first.
func (m *modification) upsert(in insertion, target constraint) error {
	if strings.EqualFold(m.alias, excluded) {
		return m.Target.At.Errorf("%q stands for the new row here; give the table another alias", excluded)
	}
	set := m.Conflict.Set
	if m.Conflict.Replace {
		set = m.replacements(in.targets, target)
	}
	items, targets, err := m.updateItems(set)
	if err != nil {
		return err
	}
	u := upserter{modification: m, target: target, items: items, met: m.newKeySet(), updates: m.newSpool(), inserts: m.newSpool()}
	u.conflicts.flush = u.computeUpdates
	if err = m.eachInsert(in, u.divide); err == nil {
		err = u.conflicts.finish()
	}
	if err == nil && !u.computed && !m.Conflict.Replace {
		// A mistake in DO UPDATE should show before the first conflict does.
		err = u.computeUpdates(nil)
	}
	if err == nil {
		err = m.applyUpdates(u.updates, targets)
	}
	chunks := chunker{flush: m.apply}
	if err == nil {
		err = u.inserts.eachRow(func(data []byte) error { return chunks.add(rowChange{new: data}) })
	}
	if err != nil {
		return err
	}
	return chunks.finish()
}

// replacements returns the SET that OR REPLACE stands for: each inserted column outside the constraint takes its new value.
func (m *modification) replacements(inserted []int, target constraint) (set []sqlparse.Assignment) {
	at, kept := m.Conflict.At, target.positions()
	for _, position := range inserted {
		if name := m.table.Columns[position].Name; !slices.Contains(kept, position) {
			value := &sqlparse.Node{Kind: sqlparse.Name, Table: excluded, Text: name, At: at}
			set = append(set, sqlparse.Assignment{Column: sqlparse.Identifier{Name: name, At: at}, Value: value})
		}
	}
	return set
}

// upserter is the part of an upsert that only reads.
type upserter struct {
	*modification
	target constraint
	items  []sqlparse.Item
	met    *keySet
	// conflicts gathers each existing row with the new row that it keeps out.
	conflicts chunker
	// updates has the rows of the query with items, and inserts has encoded rows.
	updates, inserts *spool
	computed         bool
}

// divide takes a chunk of rows to insert.
func (u *upserter) divide(chunk []rowChange) error {
	var rows, keys, inserts [][]byte
	for _, c := range chunk {
		if err := u.checkKey(c.new); err != nil {
			return err
		}
		k := u.target.keyOf(c.new)
		if k != nil {
			if first, err := u.met.add(k); err != nil {
				return err
			} else if !first {
				continue
			}
		}
		rows, keys = append(rows, c.new), append(keys, k)
	}
	err := u.tx.reader.eachHolder(u.target, keys, func(i int, existing []byte) error {
		if existing == nil {
			inserts = append(inserts, rows[i])
			return nil
		}
		return u.conflicts.add(rowChange{existing, rows[i]})
	})
	if err != nil {
		return err
	}
	return u.inserts.addRows(inserts)
}

// checkKey refuses a row whose key can't be looked for. A row that only updates another may have NULL in any other column.
func (u *upserter) checkKey(data []byte) error {
	t := u.table
	if slices.ContainsFunc(t.Key, func(position int) bool { return t.IsNull(data, position) }) ||
		slices.ContainsFunc(u.target.positions(), func(position int) bool { return !t.Nullable(position) && t.IsNull(data, position) }) ||
		t.CheckSize(t.AppendKey(nil, data), data) != nil {
		return u.writer.check(data)
	}
	return nil
}

// computeUpdates runs SELECT t.*, values of SET FROM (t beside excluded) WHERE condition.
func (u *upserter) computeUpdates(conflicts []rowChange) error {
	existing, proposed := make([][]byte, len(conflicts)), make([][]byte, len(conflicts))
	for i, c := range conflicts {
		existing[i], proposed[i] = c.old, c.new
	}
	from := &sqlparse.Given{Rows: []*vector.Batch{{Len: len(conflicts)}}}
	u.give(from, existing, u.alias, false)
	u.give(from, proposed, excluded, true)
	_, err := u.collect(u.selectFrom(from, u.items, u.Conflict.Where), u.updates)
	u.computed = true
	return err
}

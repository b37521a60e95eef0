package txn

import (
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// insertion is the rows of an INSERT before they are cast, and the position in the table of each of their columns.
type insertion struct {
	rows    *spool
	targets []int
}

func (m *modification) insert() error {
	constraints, err := m.conflictTargets()
	if err != nil {
		return err
	}
	in, err := m.insertion()
	switch {
	case err != nil:
		return err
	case m.Conflict == nil:
		return m.eachInsert(in, m.apply)
	case m.Conflict.Replace || m.Conflict.Set != nil:
		return m.upsert(in, constraints[0])
	}
	return m.eachInsert(in, func(inserts []rowChange) (err error) {
		if err = m.checkAll(inserts); err == nil {
			inserts, err = m.tx.reader.withoutConflicts(constraints, inserts)
		}
		if err != nil {
			return err
		}
		return m.apply(inserts)
	})
}

func (m *modification) checkAll(inserts []rowChange) (err error) {
	for i := 0; i < len(inserts) && err == nil; i++ {
		err = m.writer.check(inserts[i].new)
	}
	return err
}

// insertion computes the rows to insert.
func (m *modification) insertion() (in insertion, err error) {
	if in.rows = m.newSpool(); m.Rows == nil {
		return in, in.rows.add(&vector.Batch{Len: 1})
	}
	if in.targets, err = m.insertTargets(); err != nil {
		return in, err
	}
	if b := m.constantRows(in.targets); b != nil {
		return in, in.rows.add(b)
	}
	columns, err := m.collect(m.rowsQuery(in.targets), in.rows)
	if err != nil {
		return in, err
	}
	if !m.ByName {
		return in, m.checkWidth(in.targets, len(columns))
	}
	names := make([]sqlparse.Identifier, len(columns))
	for i, c := range columns {
		names[i] = sqlparse.Identifier{Name: c.Name, At: m.Rows.At}
	}
	in.targets, err = targetsOf(m.table.Table, names)
	return in, err
}

// insertTargets returns the positions of the named columns, or else of all, and fits the rows to them.
func (m *modification) insertTargets() (targets []int, err error) {
	if targets = m.table.Positions()[:len(m.table.Visible())]; m.Columns != nil {
		targets, err = targetsOf(m.table.Table, m.Columns)
	}
	if err == nil && m.hasPlainValues() {
		err = m.checkWidth(targets, len(m.Rows.Values[0]))
	}
	if err != nil {
		return nil, err
	}
	rows, err := m.verbatimRows(m.Rows, targets)
	if err == nil && rows != m.Rows {
		m.Write = new(*m.Write)
		m.Rows = rows
	}
	return targets, err
}

func (m *modification) checkWidth(targets []int, values int) error {
	switch {
	case values == len(targets):
		return nil
	case m.Columns != nil:
		return m.Rows.At.Errorf("%d columns are named, and %d values were given", len(targets), values)
	default:
		return m.Rows.At.Errorf("table %q has %d columns, and %d values were given", m.table.Name, len(targets), values)
	}
}

// hasPlainValues reports whether the rows are VALUES without further clauses. Each value is then cast straight to its column's type, and
// not first to one that the column of VALUES has in common.
func (m *modification) hasPlainValues() bool {
	q := m.Rows
	return q.Values != nil && !m.ByName && q.With == nil && q.OrderBy == nil && q.Limit == nil && q.Offset == nil
}

func (m *modification) rowsQuery(targets []int) *sqlparse.Query {
	if !m.hasPlainValues() {
		return m.Rows
	}
	q := &sqlparse.Query{Values: make([][]*sqlparse.Node, len(m.Rows.Values)), At: m.Rows.At}
	for i, row := range m.Rows.Values {
		for c, n := range row {
			q.Values[i] = append(q.Values[i], castNode(n, m.table.Columns[targets[c]].Type))
		}
	}
	return q
}

// constantRows returns the rows of VALUES if they have only plain literals and parameters, and so need no plan. Otherwise it returns nil.
func (m *modification) constantRows(targets []int) *vector.Batch {
	if !m.hasPlainValues() {
		return nil
	}
	// One large parameter may stand in many rows, and a query has limits for that.
	const mostBytes = 64 << 20
	b, size := &vector.Batch{Len: len(m.Rows.Values), Columns: make([]vector.Vector, len(targets))}, 0
	for c, position := range targets {
		column := vector.WithCapacity(m.table.Columns[position].Type, b.Len)
		for _, row := range m.Rows.Values {
			v, ok := m.constant(row[c], column.Type)
			if size += len(v.Data); !ok || size > mostBytes {
				return nil
			}
			column.Append(v)
		}
		b.Columns[c] = column
	}
	return b
}

// eachInsert casts and encodes the rows, and visits them a chunk at a time.
func (m *modification) eachInsert(in insertion, visit func([]rowChange) error) error {
	casts, chunks := newAssigner(m.ctx, m.table.Table, in.targets), chunker{flush: visit}
	defer casts.frame.Release()
	err := eachBatch(m.ctx, in.rows, func(b *vector.Batch) error {
		row, err := m.newRows(casts, b)
		for at := b.NextLive(0); at >= 0 && err == nil; at = b.NextLive(at + 1) {
			err = chunks.add(rowChange{new: m.table.At(nil, row, at)})
		}
		return err
	})
	if err != nil {
		return err
	}
	return chunks.finish()
}

// newRows returns a vector for each column of the table: the values of b, new hidden keys, or defaults.
func (s *statement) newRows(casts *assigner, b *vector.Batch) ([]vector.Vector, error) {
	table := casts.table
	row := make([]vector.Vector, len(table.Columns))
	if len(casts.targets) < len(table.Visible()) {
		row = defaultRows(table, b.Len)
	}
	if err := casts.assign(row, b); err != nil || !table.HiddenKey {
		return row, err
	}
	last, err := s.tx.m.Session.Reserve(s.ctx, b.Rows())
	ids, next := vector.Vector{Type: table.KeyType(0), Len: b.Len, Ints: make([]int64, b.Len)}, int64(last)-int64(b.Rows())+1
	for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
		ids.Ints[at], next = next, next+1
	}
	row[len(row)-1] = ids
	return row, err
}

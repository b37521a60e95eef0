package txn

import (
	"cmp"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// modification is a run of INSERT, UPDATE or DELETE. It builds queries that compute the rows, and gives those to a rowWriter.
type modification struct {
	*statement
	*sqlparse.Write
	table *layout.Definition
	// alias is the name of the table in the statement's expressions.
	alias string
	// text is the statement's, under which the plan that finds its rows is cached.
	text string

	writer  rowWriter
	changed int64
	// returned has the rows of RETURNING. Its columns are nil until it has been computed once.
	returned        *spool
	returnedColumns []schema.Column
}

// write runs a parsed Write. Its result is what RETURNING gives, or else the number of rows changed.
func (s *statement) write(parsed *sqlparse.Statement) (Result, error) {
	m, err := s.newModification(parsed)
	switch {
	case err != nil:
		return Result{}, err
	case parsed.Explain:
		return m.explain(parsed.Analyze)
	}
	if err := m.run(); err != nil {
		return Result{}, err
	}
	if m.Returning != nil {
		return Result{m.returnedColumns, m.returned.detach(), m.changed}, nil
	}
	count := vector.NewBatch(countColumn)
	count.Len = 1
	count.Columns[0].Append(value.OfInt(m.changed))
	return Result{countColumn, &vector.Batches{count}, m.changed}, nil
}

var countColumn = []schema.Column{{Name: "Count", Type: value.Type{Kind: value.Int64}, NotNull: true}}

func (s *statement) newModification(parsed *sqlparse.Statement) (*modification, error) {
	w := parsed.Write
	m := &modification{statement: s, Write: w, text: parsed.Text, alias: cmp.Or(w.Target.Alias, w.Target.Name)}
	s.with, s.recursive, s.args = w.With, w.Recursive, slices.Clip(s.args)
	if w.Verb != sqlparse.Insert && slices.ContainsFunc(w.With, func(c *sqlparse.CommonTable) bool { return strings.EqualFold(c.Name, w.Target.Name) }) {
		return nil, w.Target.At.Errorf("%q names an entry of WITH, and %s changes only tables", w.Target.Name, w.Verb)
	}
	for _, item := range w.Returning {
		if err := checkPerRow(item.Node, "RETURNING", false); err != nil {
			return nil, err
		}
	}
	format, err := s.tx.Table(w.Target.Name)
	if err != nil {
		return nil, w.Target.At.Errorf("%w", err)
	}
	if m.table, err = s.tx.open(format); err != nil {
		return nil, err
	}
	if m.writer = (rowWriter{tx: s.tx, table: m.table, statement: s}); m.Returning != nil {
		m.returned = s.newSpool()
	}
	return m, nil
}

func (m *modification) run() error {
	if err := cmp.Or(m.tx.m.ReadOnly, m.tx.aborted); err != nil {
		return err
	}
	return m.tx.atomically(func() (err error) {
		switch m.Verb {
		case sqlparse.Insert:
			err = m.insert()
		case sqlparse.Update:
			err = m.update()
		default:
			err = m.delete()
		}
		if err == nil && m.Returning != nil && m.returnedColumns == nil {
			err = m.returning(nil)
		}
		if err == nil {
			err = m.writer.finish()
		}
		if err != nil {
			return err
		}
		return m.enforce()
	})
}

// apply makes a chunk of changes, counts them, and computes RETURNING for them.
func (m *modification) apply(changes []rowChange) error {
	if err := m.ctx.Err(); err != nil {
		return err
	}
	if err := m.writer.apply(changes); err != nil {
		return err
	}
	if m.changed += int64(len(changes)); m.Returning == nil || len(changes) == 0 {
		return nil
	}
	rows := make([][]byte, len(changes))
	for i, c := range changes {
		rows[i] = c.row()
	}
	return m.returning(rows)
}

func (m *modification) returning(rows [][]byte) (err error) {
	from := &sqlparse.Given{Rows: []*vector.Batch{{Len: len(rows)}}}
	m.give(from, rows, m.alias, false)
	m.returnedColumns, err = m.collect(m.selectFrom(from, m.Returning, nil), m.returned)
	return err
}

// give adds the columns of some encoded rows to the one batch of a Given, under a table's name.
func (m *modification) give(to *sqlparse.Given, rows [][]byte, name string, qualifiedOnly bool) {
	for i, c := range m.table.Columns {
		hidden := qualifiedOnly || i >= len(m.table.Visible())
		to.Columns = append(to.Columns, sqlparse.GivenColumn{Column: c, Table: name, Hidden: hidden, QualifiedOnly: qualifiedOnly})
		v := vector.WithCapacity(c.Type, len(rows))
		m.table.AppendColumn(&v, rows, i)
		to.Rows[0].Columns = append(to.Rows[0].Columns, v)
	}
}

func (m *modification) selectFrom(given *sqlparse.Given, items []sqlparse.Item, where *sqlparse.Node) *sqlparse.Query {
	if given.Rows[0].Len == 0 {
		given.Rows = nil
	}
	from := []*sqlparse.Table{{Given: given, At: m.Target.At}}
	return &sqlparse.Query{Select: &sqlparse.Select{Items: items, From: from, Where: where}, At: m.Target.At}
}

// selectTarget returns the query of some items from the rows that an UPDATE or a DELETE changes.
func (m *modification) selectTarget(items []sqlparse.Item) *sqlparse.Query {
	from := append([]*sqlparse.Table{m.Target}, m.From...)
	return &sqlparse.Query{Select: &sqlparse.Select{Items: items, From: from, Where: m.Where}, At: m.Target.At}
}

// collectTarget returns some items from the rows that an UPDATE or a DELETE changes. The items must follow from the text and the schema.
func (m *modification) collectTarget(items []sqlparse.Item) (*spool, error) {
	rows := m.newSpool()
	_, err := m.collectStatement(&sqlparse.Statement{Text: m.text, Query: m.selectTarget(items)}, rows)
	return rows, err
}

// columnItems returns a select list of some columns of the table.
func (m *modification) columnItems(positions []int) []sqlparse.Item {
	items := make([]sqlparse.Item, len(positions))
	for i, position := range positions {
		items[i].Node = &sqlparse.Node{Kind: sqlparse.Name, Table: m.alias, Text: m.table.Columns[position].Name, At: m.Target.At}
	}
	return items
}

// onceEach returns a function that calls next for only the first change of each old row. A join may give a row several times.
func (m *modification) onceEach(next func(rowChange) error) func(rowChange) error {
	if m.From == nil {
		return next
	}
	met := m.newKeySet()
	var k []byte
	return func(c rowChange) error {
		k = m.table.AppendKey(k[:0], c.old)
		if first, err := met.add(k); !first || err != nil {
			return err
		}
		return next(c)
	}
}

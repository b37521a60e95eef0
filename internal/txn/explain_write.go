package txn

import (
	"fmt"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

var planColumn = []schema.Column{{Name: "plan", Type: value.Type{Kind: value.String}, NotNull: true}}

// explain describes the write, and below it the plan of the query that gives its rows. With analyze it measures that query, and then
// runs the statement.
func (m *modification) explain(analyze bool) (Result, error) {
	heading, q, err := m.describe()
	steps := m.newSpool()
	if err == nil && q != nil {
		_, err = m.collectStatement(&sqlparse.Statement{Explain: true, Analyze: analyze, Query: q}, steps)
	}
	if start := time.Now(); err == nil && analyze {
		err = m.run()
		heading += fmt.Sprintf(" (%d rows, %v)", m.changed, time.Since(start).Round(time.Microsecond))
	}
	if err != nil {
		return Result{}, err
	}
	lines := vector.NewBatch(planColumn)
	lines.Columns[0].AppendBytes([]byte(heading))
	err = vector.EachRow(m.ctx, steps, func(b *vector.Batch, at int) (bool, error) {
		lines.Columns[0].AppendBytes(append([]byte("  "), b.Columns[0].Bytes(at)...))
		return true, nil
	})
	lines.Len = lines.Columns[0].Len
	return Result{planColumn, &vector.Batches{lines}, m.changed}, err
}

// describe returns a line about the write, and the query of its rows if it has one.
func (m *modification) describe() (heading string, q *sqlparse.Query, err error) {
	name := sqlparse.Quote(m.table.Name)
	switch m.Verb {
	case sqlparse.Delete:
		return "delete from " + name, m.selectTarget(m.columnItems(m.columnsToDelete())), nil
	case sqlparse.Update:
		items, targets, err := m.updateItems(m.Set)
		return "update " + name + ": set " + m.columnNames(targets), m.selectTarget(items), err
	default:
	}
	constraints, err := m.conflictTargets()
	var conflicts []string
	for _, c := range constraints {
		conflicts = append(conflicts, "("+m.columnNames(c.positions())+")")
	}
	switch heading = "insert into " + name; {
	case m.Conflict == nil:
	case m.Conflict.Replace || m.Conflict.Set != nil:
		heading += ": update on a conflict of " + strings.Join(conflicts, " or ")
	default:
		heading += ": do nothing on a conflict of " + strings.Join(conflicts, " or ")
	}
	if err != nil || m.Rows == nil {
		return heading, nil, err
	}
	targets, err := m.insertTargets()
	if err != nil {
		return "", nil, err
	}
	return heading, m.rowsQuery(targets), nil
}

func (m *modification) columnNames(positions []int) string {
	names := make([]string, len(positions))
	for i, position := range positions {
		names[i] = sqlparse.Quote(m.table.Columns[position].Name)
	}
	return strings.Join(names, ", ")
}

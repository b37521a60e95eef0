package postgres

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/kivi-engine/kivi/internal/tools/workload/tpcc"
)

type verb int

const (
	get verb = iota
	scan
	insert
	update
	remove
)

// A shape is all that the text of a statement depends on.
type shape struct {
	verb  verb
	table *tpcc.Table
	view  *tpcc.View
	// many says that each parameter is an array, with an element for each row.
	many bool
	// bounded counts the columns that a scan is bounded by.
	bounded int
}

type statement struct {
	sql             string
	inputs, outputs []tpcc.Column
}

// statements caches the generated statements. The driver prepares each once on each connection.
type statements struct{ byShape sync.Map }

func (s *statements) of(shape shape) *statement {
	found, ok := s.byShape.Load(shape)
	if !ok {
		found, _ = s.byShape.LoadOrStore(shape, shape.write())
	}
	return found.(*statement)
}

func (s shape) write() *statement {
	t, key := s.table, leading(s.table.Key)
	out := &statement{inputs: key}
	switch s.verb {
	case scan:
		return s.writeScan()
	case insert:
		out.inputs = leading(len(t.Columns))
	case update:
		out.inputs = slices.Concat(key, s.view.Writes)
	case get:
		out.outputs = s.view.Reads
	}
	arrays := "unnest(" + list(t, out.inputs, "{param}::{type}[]", ", ") + ")"
	names := list(t, out.inputs, "{name}", ", ")
	where := list(t, key, "t.{name} = {param}", " AND ")
	if s.many {
		where = list(t, key, "t.{name} = k.{name}", " AND ")
	}
	switch {
	case s.verb == get && s.many:
		out.sql = fmt.Sprintf("SELECT k.place, %s FROM %s WITH ORDINALITY k(%s, place) JOIN %s t ON %s", list(t, out.outputs, "t.{name}", ", "), arrays, names, t.Name, where)
	case s.verb == get:
		out.sql = fmt.Sprintf("SELECT 1::bigint, %s FROM %s t WHERE %s", list(t, out.outputs, "{name}", ", "), t.Name, where)
	case s.verb == insert && s.many:
		out.sql = fmt.Sprintf("INSERT INTO %s SELECT * FROM %s", t.Name, arrays)
	case s.verb == insert:
		out.sql = fmt.Sprintf("INSERT INTO %s VALUES (%s)", t.Name, list(t, out.inputs, "{param}", ", "))
	case s.verb == update && s.many:
		out.sql = fmt.Sprintf("UPDATE %s t SET %s FROM %s k(%s) WHERE %s", t.Name, list(t, s.view.Writes, "{name} = k.{name}", ", "), arrays, names, where)
	case s.verb == update:
		out.sql = fmt.Sprintf("UPDATE %s t SET %s WHERE %s", t.Name, strings.Join(spell(t, out.inputs, "{name} = {param}")[len(key):], ", "), where)
	case s.many:
		out.sql = fmt.Sprintf("DELETE FROM %s t USING %s k(%s) WHERE %s", t.Name, arrays, names, where)
	default:
		out.sql = fmt.Sprintf("DELETE FROM %s t WHERE %s", t.Name, where)
	}
	return out
}

func (s shape) writeScan() *statement {
	t, order := s.table, s.view.Order()
	out := &statement{inputs: order[:s.bounded], outputs: slices.Concat(leading(t.Key), s.view.Reads)}
	out.sql = fmt.Sprintf("SELECT %s FROM %s", list(t, out.outputs, "{name}", ", "), t.Name)
	if last := s.bounded - 1; last >= 0 {
		ranged := fmt.Sprintf("%[1]s >= $%[2]d AND %[1]s < $%[3]d", t.Columns[order[last]].Name, last+1, last+2)
		direction := "{name}"
		if s.view.Reverse {
			direction += " DESC"
		}
		out.sql += " WHERE " + strings.Join(append(spell(t, order[:last], "{name} = {param}"), ranged), " AND ") + " ORDER BY " + list(t, order[last:], direction, ", ")
	}
	if s.view.Limit > 0 {
		out.sql += " LIMIT " + strconv.Itoa(s.view.Limit)
	}
	return out
}

func leading(count int) (columns []tpcc.Column) {
	for c := range tpcc.Column(count) {
		columns = append(columns, c)
	}
	return columns
}

// spell fills in a pattern for each column. The parameters count from 1.
func spell(t *tpcc.Table, columns []tpcc.Column, pattern string) (parts []string) {
	for i, c := range columns {
		parts = append(parts, strings.NewReplacer("{name}", t.Columns[c].Name, "{type}", typeOf(t.Columns[c]), "{param}", "$"+strconv.Itoa(i+1)).Replace(pattern))
	}
	return parts
}

func list(t *tpcc.Table, columns []tpcc.Column, pattern, separator string) string {
	return strings.Join(spell(t, columns, pattern), separator)
}

// arguments has a value of each column, or for several rows an array.
func arguments(t *tpcc.Table, columns []tpcc.Column, rows []tpcc.Row) []any {
	args := make([]any, len(columns))
	for i, c := range columns {
		switch {
		case len(rows) == 1:
			args[i] = t.Columns[c].Value(rows[0][c])
		case t.Columns[c].Text:
			args[i] = gather(rows, func(r tpcc.Row) string { return r[c].Text })
		case typeOf(t.Columns[c]) == "bigint":
			args[i] = gather(rows, func(r tpcc.Row) int64 { return r[c].Int })
		default:
			args[i] = gather(rows, func(r tpcc.Row) int32 { return int32(r[c].Int) })
		}
	}
	return args
}

func gather[T any](rows []tpcc.Row, value func(tpcc.Row) T) pgtype.FlatArray[T] {
	values := make([]T, len(rows))
	for i, row := range rows {
		values[i] = value(row)
	}
	return values
}

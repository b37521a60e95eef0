package txn

import (
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// verbatim returns the value for a column, with each parameter that may become that value retyped if it is a string for bytes, or bytes
// for a string. A cast would read or write escapes such as \x22, and so change the caller's data. It returns n if there is none.
// DEFAULT becomes the column's default.
func (m *modification) verbatim(n *sqlparse.Node, position int) (*sqlparse.Node, error) {
	t := m.table.Columns[position].Type
	switch {
	case n.Kind == sqlparse.Default:
		return m.defaultNode(position, n.At), nil
	case t.Kind != value.String && t.Kind != value.Bytes:
		return n, nil
	case n.Kind == sqlparse.Parameter:
		arg := m.args[n.Index]
		switch {
		case arg.Kind != value.String && arg.Kind != value.Bytes || arg.Type == t:
			return n, m.checkText(m.table.Table, position, n)
		case t.Kind == value.String && !utf8.Valid(arg.Data):
			return nil, columnError(m.table.Table, position, fmt.Errorf("parameter %d is not valid UTF-8; use a bytes column for it", n.Index+1))
		}
		// $1 may also stand elsewhere, so the retyped value is a new argument.
		return m.newParameter(value.Value{Type: t, Data: arg.Data}, n.At), nil
	}
	result := n
	for i, arg := range n.Args {
		if !n.MayReturn(i) {
			continue
		}
		retyped, err := m.verbatim(arg, position)
		if err != nil {
			return nil, err
		}
		if retyped != arg {
			if result == n {
				result = new(*n)
				result.Args = slices.Clone(n.Args)
			}
			result.Args[i] = retyped
		}
	}
	return result, nil
}

func (m *modification) newParameter(v value.Value, at sqlparse.Position) *sqlparse.Node {
	m.args = append(m.args, v)
	return &sqlparse.Node{Kind: sqlparse.Parameter, Index: len(m.args) - 1, At: at}
}

// defaultNode returns an expression for the default of a column.
func (m *modification) defaultNode(position int, at sqlparse.Position) *sqlparse.Node {
	if v := m.table.Columns[position].DefaultValue(); !v.IsNull() {
		return m.newParameter(v, at)
	}
	return &sqlparse.Node{Kind: sqlparse.Word, Text: "NULL", At: at}
}

// verbatimRows is verbatim for the rows of VALUES, or for the select list, of an INSERT. The parsed query is shared, so it returns a copy
// if anything changes.
func (m *modification) verbatimRows(q *sqlparse.Query, targets []int) (*sqlparse.Query, error) {
	rows := q.Values
	if q.Select != nil {
		rows = [][]*sqlparse.Node{nil}
		for _, item := range q.Select.Items {
			rows[0] = append(rows[0], item.Node)
		}
	}
	if m.ByName || len(rows) == 0 || len(rows[0]) != len(targets) {
		return q, nil
	}
	var copied [][]*sqlparse.Node
	for r, row := range rows {
		for c, n := range row {
			retyped, err := m.verbatim(n, targets[c])
			if err != nil {
				return nil, err
			}
			if retyped == n {
				continue
			}
			for len(copied) < len(rows) {
				copied = append(copied, slices.Clone(rows[len(copied)]))
			}
			copied[r][c] = retyped
		}
	}
	if copied == nil {
		return q, nil
	}
	if q = new(*q); q.Select == nil {
		q.Values = copied
		return q, nil
	}
	q.Select = new(*q.Select)
	q.Select.Items = slices.Clone(q.Select.Items)
	for c, n := range copied[0] {
		q.Select.Items[c].Node = n
	}
	return q, nil
}

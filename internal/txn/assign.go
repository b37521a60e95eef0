package txn

import (
	"context"
	"fmt"
	"strconv"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// targetsOf returns the positions of the columns that a statement gives values.
func targetsOf(table *schema.Table, names []sqlparse.Identifier) ([]int, error) {
	positions, named := make([]int, len(names)), make([]bool, len(table.Columns))
	for i, name := range names {
		position, err := table.Need(name.Name)
		switch {
		case err != nil:
			return nil, name.At.Errorf("%w", err)
		case position >= len(table.Visible()):
			return nil, name.At.Errorf("the hidden key %s can't be given a value", schema.RowID)
		case named[position]:
			return nil, name.At.Errorf("column %q is named twice", name.Name)
		}
		positions[i], named[position] = position, true
	}
	return positions, nil
}

func columnError(table *schema.Table, position int, cause error) error {
	return fmt.Errorf("table %q, column %q: %w", table.Name, table.Columns[position].Name, cause)
}

// assigner casts the columns of a query's result to the columns of a table.
type assigner struct {
	table *schema.Table
	// targets has the position in the table of each value.
	targets []int
	frame   expr.Frame
}

func newAssigner(ctx context.Context, table *schema.Table, targets []int) *assigner {
	return &assigner{table, targets, expr.NewFrame(ctx)}
}

// assign puts the live rows of the last columns of b into their places among row, which has a vector for each column of the table. Those
// vectors are valid until the next call.
func (a *assigner) assign(row []vector.Vector, b *vector.Batch) error {
	a.frame.Load(b)
	for i, position := range a.targets {
		source, want := len(b.Columns)-len(a.targets)+i, a.table.Columns[position].Type
		v := &b.Columns[source]
		if v.Type != want {
			cast, err := expr.Cast(expr.Column(source, v.Type, "new "+sqlparse.Quote(a.table.Columns[position].Name)), want)
			switch {
			case err == nil:
				v, err = a.frame.Eval(cast)
			case allNull(b, v):
				// A bare NULL has come out of the query as an integer.
				v, err = new(vector.AllNull(want, b.Len)), nil
			}
			if err != nil {
				return columnError(a.table, position, err)
			}
		}
		row[position] = *v
	}
	return nil
}

func allNull(b *vector.Batch, v *vector.Vector) bool {
	at := b.NextLive(0)
	for at >= 0 && v.IsNull(at) {
		at = b.NextLive(at + 1)
	}
	return at < 0
}

// defaultRows returns a vector of its default for each column of a table.
func defaultRows(table *schema.Table, rows int) []vector.Vector {
	row := make([]vector.Vector, len(table.Columns))
	for i, c := range table.Columns {
		row[i] = vector.Repeat(c.Type, c.DefaultValue(), rows)
	}
	return row
}

// checkText refuses a Go string that is not UTF-8 for a string column. A query takes it for bytes, which a cast would spell with escapes.
func (s *statement) checkText(table *schema.Table, position int, n *sqlparse.Node) error {
	if n.Kind != sqlparse.Parameter || table.Columns[position].Type.Kind != value.String {
		return nil
	}
	if arg := s.args[n.Index]; arg.Kind == value.String && !utf8.Valid(arg.Data) {
		return columnError(table, position, fmt.Errorf("parameter %d is not valid UTF-8; use a bytes column for it", n.Index+1))
	}
	return nil
}

// castNode returns the syntax of a cast to a column's type.
func castNode(n *sqlparse.Node, t value.Type) *sqlparse.Node {
	cast := &sqlparse.Node{Kind: sqlparse.Cast, Text: t.Kind.String(), Args: []*sqlparse.Node{n}, At: n.At}
	if t.Kind == value.Decimal {
		for _, size := range []int{value.DecimalDigits, int(t.Scale)} {
			cast.Args = append(cast.Args, &sqlparse.Node{Kind: sqlparse.Number, Text: strconv.Itoa(size), At: n.At})
		}
	}
	return cast
}

// constant returns the value of a plain literal or a parameter as a type. It reports false if that takes a query, or would fail.
func (s *statement) constant(n *sqlparse.Node, t value.Type) (v value.Value, ok bool) {
	switch n.Kind {
	case sqlparse.Parameter:
		v = s.args[n.Index]
		ok = v.Kind != value.List && (v.Kind != value.String || utf8.Valid(v.Data))
	case sqlparse.String:
		v, ok = value.OfString(n.Text), true
	case sqlparse.Number:
		whole, err := strconv.ParseInt(n.Text, 10, 64)
		v, ok = value.OfInt(whole), err == nil
	case sqlparse.Word:
		if ok = true; n.Text != "NULL" {
			v = value.OfBool(n.Text == "TRUE")
		}
	default:
	}
	if !ok || v.IsNull() || v.Type == t {
		return v, ok
	}
	cast, err := expr.Cast(expr.Const(v), t)
	if err != nil {
		return v, false
	}
	return cast.Constant()
}

// checkPerRow refuses aggregates and window functions outside subqueries, and subqueries too unless they are allowed.
func checkPerRow(root *sqlparse.Node, clause string, subqueries bool) error {
	var seen map[*sqlparse.Node]bool
	for stack := []*sqlparse.Node{root}; len(stack) > 0; {
		n := stack[len(stack)-1]
		switch stack = stack[:len(stack)-1]; {
		case n.Call != nil && n.Call.Over != nil:
			return n.At.Errorf("a window function can't stand in %s", clause)
		case n.Kind == sqlparse.Function && aggregate.Has(n.Text):
			return n.At.Errorf("an aggregate can't stand in %s", clause)
		case n.Query != nil && !subqueries:
			return n.At.Errorf("a subquery can't stand in %s", clause)
		case len(n.Args) > 0 && !seen[n]:
			if seen == nil {
				seen = map[*sqlparse.Node]bool{}
			}
			seen[n], stack = true, append(stack, n.Args...)
		}
	}
	return nil
}

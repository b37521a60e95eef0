package plan

import (
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/window"
)

// Aggregate returns the call in the form that package aggregate takes.
func (c Call) Aggregate() aggregate.Call {
	call := aggregate.Call{Name: c.Name, Args: Exprs(c.Args), Distinct: c.Distinct}
	if c.Filter != nil {
		call.Filter = Condition([]*Scalar{c.Filter})
	}
	for _, o := range c.Order {
		call.Order = append(call.Order, aggregate.Order{Expr: o.Value.Expr, Descending: o.Descending, NullsFirst: o.NullsFirst})
	}
	return call
}

func (c Call) String() string {
	text := expr.JoinTexts(Exprs(c.Args), ", ")
	switch {
	case c.Distinct:
		text = "DISTINCT " + text
	case c.Name == "count" && len(c.Args) == 0:
		text = "*"
	}
	if len(c.Order) > 0 {
		text += " ORDER BY " + OrderText(c.Order)
	}
	if text = c.Name + "(" + text + ")"; c.Filter != nil {
		text += " FILTER " + c.Filter.String()
	}
	return text
}

// OrderText returns an order as ORDER BY would have it.
func OrderText(order []Order) string {
	texts := make([]string, len(order))
	for i, o := range order {
		if texts[i] = o.Value.String(); o.Descending {
			texts[i] += " DESC"
		}
		if o.NullsFirst {
			texts[i] += " NULLS FIRST"
		}
	}
	return strings.Join(texts, ", ")
}

// Window returns the call in the form that package window takes, with each expression replaced by its image under compile.
func (c WindowCall) Window(compile func(*Scalar) *expr.Expr) window.Call {
	optional := func(s *Scalar) *expr.Expr {
		if s == nil {
			return nil
		}
		return compile(s)
	}
	call := window.Call{Name: c.Name, Distinct: c.Distinct, IgnoreNulls: c.IgnoreNulls, Filter: optional(c.Filter), Frame: c.Frame}
	call.Frame.Start.Offset, call.Frame.End.Offset = optional(c.Start), optional(c.End)
	for _, arg := range c.Args {
		call.Args = append(call.Args, compile(arg))
	}
	return call
}

// NumberRows returns n with a column that numbers the rows of each partition from 1, in an order.
func (p *Plan) NumberRows(n *Node, partition []*Scalar, order []Order) (*Node, *Scalar) {
	id := p.Columns.Add("row_number()", value.Type{Kind: value.Int64})
	frame := window.Frame{Start: window.Bound{Kind: window.UnboundedPreceding}, End: window.Bound{Kind: window.CurrentRow}}
	call := WindowCall{Call: Call{ID: id, Name: "row_number"}, Frame: frame}
	return New(&Window{partition, order, []WindowCall{call}}, n), p.Columns.Ref(id)
}

// NotDistinct returns the conditions that two lists of columns agree, with NULL equal to NULL.
func (p *Plan) NotDistinct(a, b []ColumnID) []*Scalar {
	conditions := make([]*Scalar, len(a))
	for i := range a {
		conditions[i] = Must(Apply(NotDistinctOp, p.Columns.Ref(a[i]), p.Columns.Ref(b[i])))
	}
	return conditions
}

// Equality is a condition of a join that a hash table can serve: one side of it reads only the left input, and the other only the right.
type Equality struct {
	Sides      [2]*Scalar
	NullsEqual bool
}

// Equalities divides the conditions of a join of two inputs into its equalities and the rest.
func Equalities(on []*Scalar, left, right ColumnSet) (equalities []Equality, rest []*Scalar) {
	for _, c := range on {
		if e, ok := c.Equality(left, right); ok {
			equalities = append(equalities, e)
		} else {
			rest = append(rest, c)
		}
	}
	return equalities, rest
}

// Equality returns s as an equality between two sets of columns, if it is one.
func (s *Scalar) Equality(left, right ColumnSet) (Equality, bool) {
	if s.Op != "=" && s.Op != NotDistinctOp || s.Volatile() {
		return Equality{}, false
	}
	a, b := s.Args[0], s.Args[1]
	if !a.Columns.Within(left) {
		a, b = b, a
	}
	ok := !a.Columns.Empty() && !b.Columns.Empty() && a.Columns.Within(left) && b.Columns.Within(right)
	return Equality{[2]*Scalar{a, b}, s.Op == NotDistinctOp}, ok
}

package binder

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/query/window"
)

var (
	frameUnits = map[string]window.Unit{"RANGE": window.Range, "ROWS": window.Rows, "GROUPS": window.Groups}
	boundKinds = map[string]window.BoundKind{
		"UNBOUNDED PRECEDING": window.UnboundedPreceding, "PRECEDING": window.Preceding, "CURRENT ROW": window.CurrentRow,
		"FOLLOWING": window.Following, "UNBOUNDED FOLLOWING": window.UnboundedFollowing,
	}
	exclusions = map[string]window.Exclusion{"CURRENT ROW": window.ExcludeCurrentRow, "GROUP": window.ExcludeGroup, "TIES": window.ExcludeTies}

	defaultFrame = &sqlparse.Frame{
		Unit: "RANGE", Start: sqlparse.FrameBound{Kind: "UNBOUNDED PRECEDING"}, End: sqlparse.FrameBound{Kind: "CURRENT ROW"},
	}
)

// window binds a call with OVER.
func (k *block) window(n *sqlparse.Node, m mode) (_ *plan.Scalar, err error) {
	switch {
	case m.clause != "":
		return nil, n.At.Errorf("a window function can't stand in %s; use QUALIFY, or a subquery", m.clause)
	case !window.Has(n.Text) && !aggregate.Has(n.Text):
		return nil, n.At.Errorf("unknown window function %.80q", n.Text)
	case n.Call.OrderBy != nil:
		return nil, at(n.At, errs.Unsupported("a window function can't have ORDER BY among its arguments; put it in OVER"))
	}
	m.clause = "another window function"
	over, op := n.Call.Over, new(plan.Window)
	call := plan.WindowCall{IgnoreNulls: n.Call.IgnoreNulls}
	if call.Call, err = k.call(n, m); err != nil {
		return nil, err
	}
	if op.Partition, err = k.bindRoots(over.PartitionBy, m); err != nil {
		return nil, err
	}
	if op.Order, err = k.order(over.OrderBy, m); err != nil {
		return nil, err
	}
	if err = k.frame(&call, cmp.Or(over.Frame, defaultFrame), m); err != nil {
		return nil, err
	}
	orderTypes := make([]value.Type, len(op.Order))
	for i, o := range op.Order {
		orderTypes[i] = o.Value.Type
	}
	t, err := window.Resolve(call.Window(func(s *plan.Scalar) *expr.Expr { return s.Expr }), orderTypes)
	if err != nil {
		return nil, at(n.At, err)
	}
	call.ID = k.columns.Add(fmt.Sprintf("%.60s OVER (...)", call), t)
	op.Calls = []plan.WindowCall{call}
	k.addWindow(op, m)
	return k.columns.Ref(call.ID), nil
}

func (k *block) frame(call *plan.WindowCall, f *sqlparse.Frame, m mode) (err error) {
	call.Frame = window.Frame{Unit: frameUnits[f.Unit], Exclude: exclusions[f.Exclude]}
	call.Frame.Start.Kind, call.Frame.End.Kind = boundKinds[f.Start.Kind], boundKinds[f.End.Kind]
	if f.Start.Offset != nil {
		call.Start, err = k.bindRoot(f.Start.Offset, m)
	}
	if f.End.Offset != nil && err == nil {
		call.End, err = k.bindRoot(f.End.Offset, m)
	}
	return err
}

// addWindow adds the operator of a window. An earlier one over the same partitions and order takes its call instead, if the columns that
// the call reads are there by then.
func (k *block) addWindow(op *plan.Window, m mode) {
	text := func(w *plan.Window) string {
		return expr.JoinTexts(plan.Exprs(w.Partition), ", ") + " / " + plan.OrderText(w.Order)
	}
	wanted, reads := text(op), plan.Reads(op)
	for _, s := range slices.Backward(k.steps[m.phase]) {
		earlier, ok := s.op.(*plan.Window)
		if !ok || slices.ContainsFunc(earlier.Calls, func(c plan.WindowCall) bool { return reads.Has(c.ID) }) {
			break
		}
		if text(earlier) == wanted {
			earlier.Calls = append(earlier.Calls, op.Calls...)
			return
		}
	}
	k.addStep(m, op, nil)
}

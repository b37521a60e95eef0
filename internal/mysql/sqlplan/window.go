//go:build gms_pure_go

package sqlplan

import (
	"cmp"
	"fmt"
	"slices"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/window"
)

func isWindow(s step) bool {
	_, ok := s.op.(*plan.Window)
	return ok
}

func (k *block) windowFunction(e *ast.FuncExpr) term {
	if !k.perGroup() || k.clause == havingClause || e.Distinct {
		unsupported("a window function here")
	}
	over := k.resolved(ast.WindowDef(*e.Over), 0)
	steps := len(k.groupSteps)
	op := &plan.Window{Partition: mapped(over.PartitionBy, func(e ast.Expr) *plan.Scalar { return k.identity(k.bind(e)) })}
	orderTerms := mapped(over.OrderBy, func(o *ast.Order) term { return k.bind(o.Expr) })
	for i, o := range over.OrderBy {
		op.Order = append(op.Order, k.sortedBy(orderTerms[i], o))
	}
	frame := k.frame(over.Frame, orderTerms)
	var result term
	emit := func(name string, args ...*plan.Scalar) *plan.Scalar {
		call := frame
		call.Name, call.Args = name, args
		return k.addWindowCall(op, call)
	}
	if aggregates[e.Name.Lowered()] != nil {
		result = k.aggregateOf(e, k.bind, emit)
	} else {
		result = k.navigation(e.Name.Lowered(), mapped(arguments(e.Exprs), k.bind), emit)
	}
	if slices.ContainsFunc(k.groupSteps[steps:], isWindow) {
		unsupported("a window function within another")
	}
	k.addWindow(op)
	return result
}

// resolved fills in what a window takes from one that it names.
func (k *block) resolved(w ast.WindowDef, depth int) ast.WindowDef {
	if w.NameRef.IsEmpty() {
		return w
	}
	i := slices.IndexFunc(k.windows, func(named *ast.WindowDef) bool { return named.Name.Equal(w.NameRef) })
	if i < 0 || depth > len(k.windows) {
		unsupported("the window %s", w.NameRef)
	}
	base := k.resolved(*k.windows[i], depth+1)
	if len(w.PartitionBy) > 0 || len(w.OrderBy) > 0 && len(base.OrderBy) > 0 || base.Frame != nil && (w.Frame != nil || len(w.OrderBy) > 0) {
		unsupported("changing a part of the window %s", w.NameRef)
	}
	base.OrderBy, base.Frame = append(slices.Clip(base.OrderBy), w.OrderBy...), cmp.Or(w.Frame, base.Frame)
	return base
}

var boundKinds = map[ast.BoundType]window.BoundKind{
	ast.UnboundedPreceding: window.UnboundedPreceding, ast.ExprPreceding: window.Preceding, ast.CurrentRow: window.CurrentRow,
	ast.ExprFollowing: window.Following, ast.UnboundedFollowing: window.UnboundedFollowing,
}

// frame returns a call that has only its frame.
func (k *block) frame(f *ast.Frame, order []term) (call plan.WindowCall) {
	if call.Frame.End.Kind = window.CurrentRow; f == nil {
		return call
	}
	if f.Unit == ast.RowsUnit {
		call.Frame.Unit = window.Rows
	}
	bound := func(b *ast.FrameBound) (window.BoundKind, *plan.Scalar) {
		if b.Expr == nil {
			return boundKinds[b.Type], nil
		}
		offset := k.bind(b.Expr)
		v, constant := offset.constant()
		if !constant || offset.t.Kind != sqlvalue.Integer || f.Unit != ast.RowsUnit && (len(order) != 1 || !order[0].t.Kind.Numeric()) {
			unsupported("this frame of a window")
		}
		return boundKinds[b.Type], plan.Const(v)
	}
	if call.Frame.Start.Kind, call.Start = bound(f.Extent.Start); f.Extent.End != nil {
		call.Frame.End.Kind, call.End = bound(f.Extent.End)
	}
	return call
}

func (k *block) addWindowCall(op *plan.Window, call plan.WindowCall) *plan.Scalar {
	order := mapped(op.Order, func(o plan.Order) value.Type { return o.Value.Type })
	result, err := window.Resolve(call.Window(func(s *plan.Scalar) *expr.Expr { return s.Expr }), order)
	if err != nil {
		unsupported("this window function: %v", err)
	}
	call.ID = k.columns.Add(fmt.Sprintf("%.80s OVER (...)", call.Call), result)
	op.Calls = append(op.Calls, call)
	return k.columns.Ref(call.ID)
}

// addWindow joins the calls to those of the last step, if that has the same partitions and order.
func (k *block) addWindow(op *plan.Window) {
	text := func(w *plan.Window) string {
		return expr.JoinTexts(plan.Exprs(w.Partition), ", ") + "; " + plan.OrderText(w.Order)
	}
	if n := len(k.groupSteps); n > 0 {
		// An alias in ORDER BY lets a call read the result of an earlier one.
		if last, ok := k.groupSteps[n-1].op.(*plan.Window); ok && k.clause == selectList && text(last) == text(op) {
			last.Calls = append(last.Calls, op.Calls...)
			return
		}
	}
	k.addStep(op, nil)
}

// navigation binds a window function that is no aggregate.
func (k *block) navigation(name string, args []term, emit emitter) term {
	offset := func(x term) *plan.Scalar {
		v, constant := x.constant()
		if !constant || v.Type != intType || v.Int < 0 || v.Int == 0 && name != "lag" && name != "lead" {
			unsupported("this count of %s", name)
		}
		return plan.Const(v)
	}
	if len(args) > 0 && (args[0].t.Kind == sqlvalue.Enum || args[0].t.Kind == sqlvalue.Set) {
		args[0] = k.toText(args[0])
	}
	switch shifts := name == "lag" || name == "lead"; {
	case len(args) == 0 && (name == "row_number" || name == "rank" || name == "dense_rank"):
		return counted(emit(name))
	case len(args) == 0 && (name == "percent_rank" || name == "cume_dist"):
		return double(emit(name))
	case len(args) == 1 && name == "ntile":
		return counted(emit(name, offset(args[0])))
	case len(args) == 1 && (shifts || name == "first_value" || name == "last_value"):
		return args[0].with(emit(name, args[0].s))
	case len(args) == 2 && (shifts || name == "nth_value"):
		return args[0].with(emit(name, args[0].s, offset(args[1])))
	case len(args) == 3 && shifts:
		both, t := k.unified([]term{args[0], args[2]})
		return term{s: emit(name, both[0], offset(args[1]), both[1]), t: t}
	default:
		unsupported("the window function %s of %d arguments", name, len(args))
		return term{}
	}
}

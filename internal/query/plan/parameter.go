package plan

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

const (
	// mostOpenNodes bounds the calls and parameters of an open expression, since each run builds them again.
	mostOpenNodes = 256
	// mostFoldedBytes bounds a string that a run computes from its arguments. Only a new plan checks the limits of a whole query.
	mostFoldedBytes = 4 << 10
)

// errUnfit says that some arguments need a plan of their own.
var errUnfit = errors.New("the plan does not fit the arguments")

// Parameter is an argument of the run that a plan is made for. While it is open, planning can't see its value, so the plan serves any
// value of that type. Whatever needs the value fixes the parameter, and the plan then serves only that value.
type Parameter struct {
	Value value.Value
	Fixed bool
}

// open is the part of a Scalar that reads a parameter. The Expr of such a Scalar is a placeholder.
type open struct {
	// current is the expression for the arguments that the plan is made for.
	current *expr.Expr
	// nodes counts the open Scalars of the tree.
	nodes int
	// parameter is set if the Scalar is just a parameter, and position is then its place among the arguments.
	parameter *Parameter
	position  int
}

// Parameter returns the argument at a position as an open expression.
func (p *Plan) Parameter(position int) *Scalar {
	parameter := &p.Parameters[position]
	if parameter.Fixed || parameter.Value.IsNull() {
		return Const(parameter.Value)
	}
	current := expr.Const(parameter.Value)
	return &Scalar{Expr: expr.Placeholder(current, fmt.Sprint("?", position+1)), open: &open{current, 1, parameter, position}}
}

// Open reports whether s reads a parameter whose value it hides.
func (s *Scalar) Open() bool { return s.open != nil }

// OpenConstant reports whether s is open, and would be a constant if it were fixed.
func (s *Scalar) OpenConstant() bool {
	if s.open == nil {
		return false
	}
	_, constant := s.open.current.Constant()
	return constant
}

// Current returns the expression that s is in the run that the plan is made for. It may guide an estimate, but nothing that decides a result.
func (s *Scalar) Current() *expr.Expr {
	if s.open == nil {
		return s.Expr
	}
	return s.open.current
}

// Fix returns s with the values of its parameters in place, and marks those as fixed.
func (s *Scalar) Fix() *Scalar {
	switch {
	case s.open == nil:
		return s
	case s.open.parameter != nil:
		s.open.parameter.Fixed = true
		return &Scalar{Expr: s.open.current}
	}
	// The same call has succeeded with the same values.
	return Must(rebuild(s.Op, s.Type, s.digits, mapEach(s.Args, (*Scalar).Fix)))
}

// currentExprs returns the Current of each scalar.
func currentExprs(scalars []*Scalar) []*expr.Expr {
	exprs := make([]*expr.Expr, len(scalars))
	for i, s := range scalars {
		exprs[i] = s.Current()
	}
	return exprs
}

// openNodes returns the number of open Scalars in the trees of some arguments.
func openNodes(args []*Scalar) (nodes int) {
	for _, arg := range args {
		if arg.open != nil {
			nodes += arg.open.nodes
		}
	}
	return nodes
}

// openCall returns the call of an operator on arguments of which some are open. current is its result for their current values.
func openCall(current *expr.Expr, op string, digits int, args []*Scalar) *Scalar {
	text := op + "(" + expr.JoinTexts(Exprs(args), ", ") + ")"
	if op == CastOp || op == TryCastOp {
		text = fmt.Sprintf("%s(%s AS %s, %d)", op, args[0], current.Type, digits)
	}
	s := &Scalar{Expr: expr.Placeholder(current, text), Op: op, Args: args, Columns: ColumnsOf(args), digits: digits}
	s.open = &open{current: current, nodes: openNodes(args) + 1}
	if v, _ := current.Constant(); s.open.nodes > mostOpenNodes || len(v.Data) > mostFoldedBytes {
		return s.Fix()
	}
	return s
}

// with returns s for some arguments.
func (s *Scalar) with(args []value.Value) (_ *Scalar, err error) {
	switch {
	case s.open == nil:
		return s, nil
	case s.open.parameter != nil:
		return Const(args[s.open.position]), nil
	}
	operands := make([]*Scalar, len(s.Args))
	for i, arg := range s.Args {
		if operands[i], err = arg.with(args); err != nil {
			return nil, err
		}
	}
	result, err := rebuild(s.Op, s.Type, s.digits, operands)
	if err != nil {
		return nil, err
	}
	// The optimizer moves a condition that can't fail to where it meets more rows.
	if v, _ := result.Constant(); result.MayFail() && !s.MayFail() || len(v.Data) > mostFoldedBytes {
		return nil, errUnfit
	}
	return result, nil
}

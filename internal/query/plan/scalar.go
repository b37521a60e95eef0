package plan

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// Scalar is a typed expression. It keeps the calls that built it, so that it can be rewritten and serialized. Its Expr is the form that
// runs, in which the position of a column is its id.
type Scalar struct {
	*expr.Expr
	// Op is a name that expr.Apply takes, or one of the casts below. It is empty for a column or a constant.
	Op   string
	Args []*Scalar
	// Columns has the columns that the expression reads.
	Columns ColumnSet
	// digits is the precision of a cast to a decimal, or zero.
	digits int
	// open is nil unless the expression reads an open [Parameter].
	open *open
}

// These are the operators that convert to the Scalar's own type.
const (
	CastOp    = "CAST"
	TryCastOp = "TRY_CAST"
)

// NotDistinctOp is the equality under which NULL equals NULL.
const NotDistinctOp = "IS NOT DISTINCT FROM"

// Const returns a constant.
func Const(v value.Value) *Scalar { return &Scalar{Expr: expr.Const(v)} }

// Null returns the NULL of a type.
func Null(t value.Type) *Scalar { return Must(Cast(Const(value.Value{}), t)) }

// Typed gives a bare NULL the type int64, and returns anything else as it is.
func Typed(s *Scalar) *Scalar {
	if s.Type.Kind == value.Null {
		return &Scalar{Expr: expr.Typed(s.Fix().Expr)}
	}
	return s
}

// Apply checks the types of some arguments, and returns an operator or a function of them.
func Apply(op string, args ...*Scalar) (*Scalar, error) {
	e, err := expr.Apply(op, currentExprs(args))
	if err != nil {
		return nil, err
	}
	return scalarOf(e, op, 0, args), nil
}

// Cast returns s converted to a type.
func Cast(s *Scalar, t value.Type) (*Scalar, error) { return CastWith(CastOp, s, t, 0) }

// CastWith is Cast for either operator, with a limit on the digits of a decimal unless that is zero.
func CastWith(op string, s *Scalar, t value.Type, digits int) (*Scalar, error) {
	cast := expr.CastTo
	if op == TryCastOp {
		cast = expr.TryCast
	}
	e, err := cast(s.Current(), t, digits)
	if err != nil {
		return nil, err
	}
	return scalarOf(e, op, digits, []*Scalar{s}), nil
}

// Must is for an expression whose types are known to fit. It panics if they don't.
func Must(s *Scalar, err error) *Scalar {
	if err != nil {
		panic(err)
	}
	return s
}

func scalarOf(e *expr.Expr, op string, digits int, args []*Scalar) *Scalar {
	if openNodes(args) > 0 {
		return openCall(e, op, digits, args)
	}
	if _, folded := e.Constant(); folded {
		return &Scalar{Expr: e}
	}
	s := &Scalar{Expr: e, Op: op, Args: args, digits: digits}
	for _, arg := range args {
		if arg.Expr == e {
			return arg
		}
		s.Columns = s.Columns.Union(arg.Columns)
	}
	return s
}

// Exprs returns the Expr of each scalar.
func Exprs(scalars []*Scalar) []*expr.Expr {
	exprs := make([]*expr.Expr, len(scalars))
	for i, s := range scalars {
		exprs[i] = s.Expr
	}
	return exprs
}

// ColumnsOf returns the columns that some scalars read.
func ColumnsOf(scalars []*Scalar) (columns ColumnSet) {
	for _, s := range scalars {
		columns = columns.Union(s.Columns)
	}
	return columns
}

// Column returns the id of the column, if s is just a column.
func (s *Scalar) Column() (ColumnID, bool) {
	position, ok := s.Position()
	return ColumnID(position), ok
}

// Terms returns the operands of nested ANDs, or of nested ORs. For anything else, it returns s alone.
func (s *Scalar) Terms(op string) []*Scalar {
	if s.Op != op {
		return []*Scalar{s}
	}
	var terms []*Scalar
	seen := map[*Scalar]bool{}
	var visit func(*Scalar)
	visit = func(s *Scalar) {
		if seen[s] {
			return
		}
		if seen[s] = true; s.Op != op {
			terms = append(terms, s)
			return
		}
		for _, arg := range s.Args {
			visit(arg)
		}
	}
	visit(s)
	return terms
}

// Junction returns the AND, or the OR, of one or more conditions.
func Junction(op string, terms []*Scalar) *Scalar {
	if len(terms) == 1 {
		return terms[0]
	}
	return Must(Apply(op, terms...))
}

// Condition returns the test that all of some conditions hold, or nil if there are none. An open parameter has its [Scalar.Current] value.
func Condition(terms []*Scalar) *expr.Expr {
	if len(terms) == 0 {
		return nil
	}
	e, err := expr.Condition(Junction("AND", terms).Current())
	if err != nil {
		panic(err)
	}
	return e
}

// Substitution replaces columns by expressions of the same types.
type Substitution struct {
	columns ColumnSet
	by      map[ColumnID]*Scalar
	// done keeps a subexpression with several parents from being rebuilt for each.
	done map[*Scalar]*Scalar
}

// Substitute returns the substitution of each assignment's value for its column.
func Substitute(assignments []Assignment) *Substitution {
	s := &Substitution{columns: assigned(assignments), by: make(map[ColumnID]*Scalar, len(assignments)), done: map[*Scalar]*Scalar{}}
	for _, a := range assignments {
		s.by[a.ID] = a.Value
	}
	return s
}

// In returns s with the columns replaced. It can fail only if a replacement is a constant, since those are checked early.
func (sub *Substitution) In(s *Scalar) (result *Scalar, err error) {
	if !s.Columns.Meets(sub.columns) {
		return s, nil
	}
	if id, ok := s.Column(); ok && s.Op == "" {
		return sub.by[id], nil
	}
	if result = sub.done[s]; result != nil {
		return result, nil
	}
	args := slices.Clone(s.Args)
	for i := range args {
		if args[i], err = sub.In(args[i]); err != nil {
			return nil, err
		}
	}
	if result, err = rebuild(s.Op, s.Type, s.digits, args); err == nil {
		sub.done[s] = result
	}
	return result, err
}

// Must is In for a substitution that has no constants.
func (sub *Substitution) Must(s *Scalar) *Scalar { return Must(sub.In(s)) }

// rebuild applies an operator to new arguments, and checks that the result has the type that it had before.
func rebuild(op string, t value.Type, digits int, args []*Scalar) (*Scalar, error) {
	if (op == CastOp || op == TryCastOp) && len(args) == 1 {
		return CastWith(op, args[0], t, digits)
	}
	s, err := Apply(op, args...)
	if err == nil && s.Type != t {
		return nil, fmt.Errorf("%.60s has changed its type from %s to %s", s, t, s.Type)
	}
	return s, err
}

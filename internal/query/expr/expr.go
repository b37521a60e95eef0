// Package expr holds typed expressions, and computes them a batch at a time.
//
// An [Expr] is built from its arguments up, by [Apply]. Building checks types, adds the casts that SQL implies, folds constants, and turns
// every comparison with constants into a set of values (package valueset). NOT is pushed down to the comparisons, so no expression holds
// one.
//
// A [Frame] computes expressions over one batch. A value is a vector as long as the batch, and a condition narrows a mask. Both are given
// the rows that matter: a kernel may compute the other rows too, but those never raise an error.
package expr

import (
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

var (
	boolType      = value.Type{Kind: value.Bool}
	intType       = value.Type{Kind: value.Int64}
	floatType     = value.Type{Kind: value.Float64}
	stringType    = value.Type{Kind: value.String}
	bytesType     = value.Type{Kind: value.Bytes}
	intervalType  = value.Type{Kind: value.Interval}
	dateType      = value.Type{Kind: value.Date}
	timestampType = value.Type{Kind: value.Timestamp}
)

// Expr is an immutable expression.
type Expr struct {
	// Type is of kind Null only for a bare NULL, which takes the type that its context needs.
	Type value.Type

	op   operator
	args []*Expr
	text string
	// mayFail says that computing the expression could raise an error for some row.
	mayFail  bool
	volatile bool
	cost     Cost
	// effort and sources decide whether the expression is computed once for each code of its columns.
	effort  effort
	sources []column
	// width is how many times as long as the longest string that it reads a result may be. 0 counts as 1.
	width int
}

// operator is what an expression does with its arguments.
type operator interface {
	// eval returns a vector of f.Len values, of which those in rows are valid. It does not change rows.
	eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector
}

// String returns the text of e. Over the same columns, expressions with the same text are equal.
func (e *Expr) String() string { return e.text }

// MayFail reports whether computing e could raise an error for some row.
func (e *Expr) MayFail() bool { return e.mayFail }

// Volatile reports whether e holds a call such as random(), so that computing it again would give other values.
func (e *Expr) Volatile() bool { return e.volatile }

// unfolded is like build, but does not fold constants.
func unfolded(t value.Type, op operator, text string, args ...*Expr) *Expr {
	e := &Expr{Type: t, op: op, args: args, text: text}
	e.mayFail, e.volatile = slices.ContainsFunc(args, (*Expr).MayFail), slices.ContainsFunc(args, (*Expr).Volatile)
	if t.Kind.Variable() {
		for _, arg := range args {
			e.width = max(e.width, arg.width)
		}
	}
	e.sources = sourcesOf(args)
	e.cost, e.effort = costOf(e), effortOf(e)
	return e
}

// build returns an expression, folded if its arguments are constants. If op can fail, the caller passes the result to fallible.
func build(t value.Type, op operator, text string, args ...*Expr) *Expr {
	e := unfolded(t, op, text, args...)
	if !allConstant(args) {
		return e
	}
	var f Frame
	defer f.Release()
	f.Load(&vector.Batch{Len: 1})
	v, err := f.Eval(e)
	if err != nil {
		return e // The error is raised when the query runs, if a row reaches the expression.
	}
	return constantOf(t, v.Value(0).Clone())
}

// fallible marks a new expression as one that can raise an error.
func fallible(e *Expr) *Expr {
	_, folded := e.Constant()
	e.mayFail = !folded
	return e
}

func callText(name string, args []*Expr) string { return name + "(" + JoinTexts(args, ", ") + ")" }

func infixText(name string, args ...*Expr) string { return "(" + JoinTexts(args, " "+name+" ") + ")" }

// JoinTexts returns the texts of some expressions, with a separator between them.
func JoinTexts(args []*Expr, separator string) string {
	texts := make([]string, len(args))
	for i, arg := range args {
		texts[i] = arg.text
	}
	return strings.Join(texts, separator)
}

type column int

// Column returns the column with a number, which is its position in the batch unless the frame has Positions. Columns of one batch need different texts.
func Column(position int, t value.Type, text string) *Expr {
	return &Expr{Type: t, op: column(position), text: text, cost: Cost{Nodes: 1}, sources: []column{column(position)}}
}

// Position returns the position of the column, if e is just a column.
func (e *Expr) Position() (int, bool) {
	c, ok := e.op.(column)
	return int(c), ok
}

func (c column) eval(f *Frame, _ *Expr, _ vector.Mask) *vector.Vector { return f.Column(f.position(c)) }

// Columns returns the positions of the columns that the expressions read, in rising order. It skips nil expressions.
func Columns(exprs ...*Expr) []int {
	positions := appendColumns([]int{}, exprs)
	slices.Sort(positions)
	return slices.Compact(positions)
}

func appendColumns(positions []int, exprs []*Expr) []int {
	for _, e := range exprs {
		if e == nil {
			continue
		}
		if position, ok := e.Position(); ok {
			positions = append(positions, position)
		}
		positions = appendColumns(positions, e.args)
	}
	return positions
}

// Types returns the type of each expression.
func Types(exprs []*Expr) []value.Type {
	types := make([]value.Type, len(exprs))
	for i, e := range exprs {
		types[i] = e.Type
	}
	return types
}

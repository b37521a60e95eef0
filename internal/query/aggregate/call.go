package aggregate

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// Call is a call of an aggregate.
type Call struct {
	// Name is in lower case.
	Name string
	// Args is empty for count(*).
	Args     []*expr.Expr
	Distinct bool
	// Filter is a condition, or nil. The rows that it rejects raise no error in the arguments.
	Filter *expr.Expr
	Order  []Order
}

// Order is a term of the ORDER BY inside a call.
type Order struct {
	*expr.Expr
	Descending, NullsFirst bool
}

// String returns the text of c. Over the same columns, calls with the same text are equal.
func (c Call) String() string {
	text := c.Name + "("
	if c.Distinct {
		text += "DISTINCT "
	}
	if text += expr.JoinTexts(c.Args, ", "); len(c.Args) == 0 {
		text += "*"
	}
	separator := " ORDER BY "
	for _, term := range c.Order {
		text, separator = text+separator+term.String()+term.direction(), ", "
	}
	if c.Filter != nil {
		return text + ") FILTER (WHERE " + c.Filter.String() + ")"
	}
	return text + ")"
}

func (o Order) direction() (text string) {
	if o.Descending {
		text = " DESC"
	}
	if o.NullsFirst {
		text += " NULLS FIRST"
	}
	return text
}

// Resolve checks a call, and returns the type of its result.
func Resolve(c Call) (value.Type, error) {
	_, result, err := c.resolve()
	return result, err
}

// resolve checks c, and gives a type to each bare NULL in it.
func (c *Call) resolve() (f *function, result value.Type, err error) {
	if f = byName[c.Name]; c.Name == WideSum && len(c.Args) == 1 && c.Args[0].Type == intType {
		f = &wideSum
	}
	switch {
	case f == nil:
		return nil, result, fmt.Errorf("unknown aggregate %.80q", c.Name)
	case len(c.Args) < f.least:
		return nil, result, fmt.Errorf("%s has too few arguments: it needs %d", c.Name, f.least)
	case len(c.Args) > f.most:
		return nil, result, fmt.Errorf("%s has too many arguments: it takes %d", c.Name, f.most)
	case c.Distinct && len(c.Args) == 0:
		return nil, result, fmt.Errorf("%s(DISTINCT ...) needs an argument", c.Name)
	}
	c.Order = slices.Clone(c.Order)
	for i, term := range c.Order {
		if c.Distinct && !slices.ContainsFunc(c.Args, term.isOn) {
			return nil, result, fmt.Errorf("%s(DISTINCT ...) can be ordered only by its arguments, and %.60s is not one", c.Name, term.Expr)
		}
		c.Order[i].Expr = expr.Typed(term.Expr)
	}
	if slices.ContainsFunc(c.Args, func(arg *expr.Expr) bool { return arg.Type.Kind == value.Null }) {
		c.Args = slices.Clone(c.Args)
		for i, arg := range c.Args {
			if c.Args[i] = expr.Typed(arg); arg.Type.Kind == value.Null && f.takesBools {
				c.Args[i], _ = expr.Cast(arg, boolType) // NULL casts to any type.
			}
		}
	}
	result, err = f.check(*c)
	return f, result, err
}

func (o Order) isOn(e *expr.Expr) bool { return o.String() == e.String() }

// expect checks that an argument has one of some kinds, which wanted names.
func (c Call) expect(position int, wanted string, kinds ...value.Kind) error {
	if arg := c.Args[position]; !slices.Contains(kinds, arg.Type.Kind) {
		return fmt.Errorf("%s takes %s, but %.60s is of type %s", c.Name, wanted, arg, arg.Type)
	}
	return nil
}

func (c Call) expectNumber(position int) error {
	return c.expect(position, "numbers", value.Int64, value.Decimal, value.WideDecimal, value.Float64)
}

// constant returns an argument that must be a constant, as a value of type t.
func (c Call) constant(position int, role string, t value.Type) (value.Value, error) {
	arg, err := expr.Cast(c.Args[position], t)
	if err != nil {
		return value.Value{}, err
	}
	v, ok := arg.Constant()
	if !ok {
		return v, fmt.Errorf("the %s of %s must be a constant %s, and %.60s is not", role, c.Name, t, c.Args[position])
	}
	return v, nil
}

// unlessNull returns e in the rows where other is not NULL, and NULL elsewhere.
func unlessNull(e, other *expr.Expr) (*expr.Expr, error) {
	test, err := expr.Apply("IS NULL", []*expr.Expr{other})
	if err == nil {
		test, err = expr.Apply("NOT", []*expr.Expr{test})
	}
	if err != nil {
		return nil, err
	}
	return expr.Guard(e, test), nil
}

package plan

import "github.com/kivi-engine/kivi/internal/base/value"

// Comparison is a condition that compares a column with a value of the same type, which may depend on the arguments and on no row.
type Comparison struct {
	Column *Scalar
	// Below, Equal and Above say where the column may lie, as seen from the value.
	Below, Equal, Above bool
	Value               *Scalar
}

var comparisons = map[string]Comparison{
	"=": {Equal: true}, "<": {Below: true}, "<=": {Below: true, Equal: true}, ">": {Above: true}, ">=": {Above: true, Equal: true},
}

// Comparisons returns some conditions as comparisons that must all hold, if they are no more than that.
func Comparisons(conditions []*Scalar) (all []Comparison, ok bool) {
	add := func(op string, left, right *Scalar) bool {
		c, known := comparisons[op]
		if c.Column, c.Value = left, right; left.Columns.Empty() {
			c.Column, c.Value, c.Below, c.Above = right, left, c.Above, c.Below
		}
		_, isColumn := c.Column.Column()
		v, isConstant := c.Value.Current().Constant()
		all = append(all, c)
		return known && isColumn && isConstant && c.Value.Columns.Empty() && v.Type == c.Column.Type
	}
	for _, s := range conditions {
		switch {
		case s.Op == "BETWEEN" && add(">=", s.Args[0], s.Args[1]) && add("<=", s.Args[0], s.Args[2]):
		case len(s.Args) == 2 && add(s.Op, s.Args[0], s.Args[1]):
		default:
			return nil, false
		}
	}
	return all, true
}

// ValueFor returns the value that the column is compared with, for some arguments that fit the plan. It fails if that is NULL or an error.
func (c *Comparison) ValueFor(args []value.Value) (value.Value, bool) {
	if o := c.Value.open; o != nil && o.parameter != nil {
		return args[o.position], true
	}
	s, err := c.Value.with(args)
	if err != nil {
		return value.Value{}, false
	}
	v, isConstant := s.Constant()
	return v, isConstant && v.Type == c.Column.Type
}

// Holds reports whether a value of the column, which may be NULL, passes the comparison with v.
func (c *Comparison) Holds(column, v value.Value) bool {
	if column.IsNull() {
		return false
	}
	order := value.Compare(column, v)
	return order < 0 && c.Below || order == 0 && c.Equal || order > 0 && c.Above
}

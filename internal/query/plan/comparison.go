package plan

import "github.com/kivi-engine/kivi/internal/base/value"

// Comparison is a condition that compares a column with a value of the same type, which may depend on the arguments and on no row.
type Comparison struct {
	Column *Scalar
	// Below, Equal and Above say where the column may lie, as seen from the value.
	Below, Equal, Above bool
	Value               *Scalar
	// Of is the condition that it is, or is half of.
	Of *Scalar
}

var comparisons = map[string]Comparison{
	"=": {Equal: true}, "<": {Below: true}, "<=": {Below: true, Equal: true}, ">": {Above: true}, ">=": {Above: true, Equal: true},
}

// Comparisons divides some conditions into comparisons and the rest.
func Comparisons(conditions []*Scalar) (all []Comparison, rest []*Scalar) {
	for _, s := range conditions {
		before := len(all)
		add := func(op string, left, right *Scalar) bool {
			c, known := comparisons[op]
			if c.Of, c.Column, c.Value = s, left, right; left.Columns.Empty() {
				c.Column, c.Value, c.Below, c.Above = right, left, c.Above, c.Below
			}
			_, isColumn := c.Column.Column()
			v, isConstant := c.Value.Current().Constant()
			all = append(all, c)
			return known && isColumn && isConstant && c.Value.Columns.Empty() && v.Type == c.Column.Type
		}
		switch {
		case s.Op == "BETWEEN" && add(">=", s.Args[0], s.Args[1]) && add("<=", s.Args[0], s.Args[2]):
		case len(s.Args) == 2 && add(s.Op, s.Args[0], s.Args[1]):
		default:
			all, rest = all[:before], append(rest, s)
		}
	}
	return all, rest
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

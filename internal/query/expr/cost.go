package expr

// Cost bounds the work and the memory that computing some expressions takes for one row. A subexpression that occurs several times, as an
// alias may, counts each time.
type Cost struct {
	// Nodes counts operators, columns and constants.
	Nodes int
	// Numbers and Strings count the values that are held until the frame's next Load.
	Numbers, Strings int
	// LongestConstant is the bytes of the longest constant string that a result may copy.
	LongestConstant int
}

// Cost returns the cost of e, which is zero if e is nil.
func (e *Expr) Cost() Cost {
	if e == nil {
		return Cost{}
	}
	return e.cost
}

// Plus returns the cost of computing both.
func (c Cost) Plus(other Cost) Cost {
	return Cost{c.Nodes + other.Nodes, c.Numbers + other.Numbers, c.Strings + other.Strings, max(c.LongestConstant, other.LongestConstant)}
}

// costOf adds what an operator takes to the costs of its arguments.
func costOf(e *Expr) Cost {
	c := Cost{Nodes: 1}
	switch e.op.(type) {
	case *member, *match, junction, nullTest:
		// These only narrow a mask.
	case choice, firstValue:
		// A branch takes a mask or two, at one bit a row.
		c.Numbers = 1 + len(e.args)/32
	default:
		c.Numbers = 1
	}
	if e.Type.Kind.Variable() && !isWide(e.Type) {
		c.Strings = max(e.width, 1)
	}
	for _, arg := range e.args {
		c = c.Plus(arg.cost)
	}
	if c.Strings == 0 {
		c.LongestConstant = 0 // No string result has copied the constant, and no enclosing operator sees it.
	}
	return c
}

const (
	// shortText is a length that the longest string of a batch is taken to have at least, such as that of a number's text.
	shortText = 32
	// maxWidth is a width at which rows are computed one at a time.
	maxWidth = 1 << 20
)

// lengthened records that a new expression makes strings that are up to width times as long as those it reads, so that callers compute
// fewer rows at once. If the estimate is too low, the operator fails at maxVectorBytes.
func lengthened(e *Expr, width int) *Expr {
	if _, folded := e.Constant(); !folded {
		e.width = min(width, maxWidth)
		e.cost = costOf(e)
	}
	return e
}

// growing marks a function as one whose result is about factor times as long as its longest argument.
func growing(b builder, factor int) builder {
	return func(name string, args []*Expr) (*Expr, error) {
		e, err := b(name, args)
		if err != nil {
			return nil, err
		}
		return lengthened(e, int(min(int64(max(e.width, 1))*int64(factor), maxWidth))), nil
	}
}

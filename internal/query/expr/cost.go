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
	if e.Type.Kind.Variable() {
		c.Strings = 1
	}
	for _, arg := range e.args {
		c = c.Plus(arg.cost)
	}
	if c.Strings == 0 {
		c.LongestConstant = 0 // No string result has copied the constant, and no enclosing operator sees it.
	}
	return c
}

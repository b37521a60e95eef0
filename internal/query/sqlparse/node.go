package sqlparse

// Kind says what a node is, and what its Text and Args hold.
type Kind uint8

// The kinds of node.
const (
	// Star is * or table.* in the select list, or the argument of count(*). Its Args are the Names after EXCLUDE.
	Star Kind = iota
	// Name is a column or an alias, without its quotes.
	Name
	// Number is a numeric literal as it was written, with its sign.
	Number
	// String is a string literal, without its quotes.
	String
	// Word is NULL, TRUE or FALSE.
	Word
	// Parameter is ? or $n, and Index is its position among the arguments.
	Parameter
	// Operator is one of + - * / // % ** || & | << >> -> ->> = <> < <= > >= AND OR NOT, IS NULL, IS NOT DISTINCT FROM, BETWEEN, IN, LIKE,
	// ILIKE and CASE. The arguments of CASE are pairs of a condition and a result, and then the ELSE. [TimeSeries] makes two more.
	Operator
	// Function is a call, by its name in lower case.
	Function
	// Cast is a CAST of its first argument to the type that Text names in lower case. Further arguments are the numbers in the type's
	// parentheses.
	Cast
	// TryCast is a Cast that gives NULL instead of an error.
	TryCast
	// Row is two or more expressions in parentheses.
	Row
	// Subquery is a Query that stands for its one value.
	Subquery
	// Exists is EXISTS (Query).
	Exists
	// Any compares its one argument, which may be a Row, with the rows of Query by the operator in Text. IN (query) is = ANY, and
	// x < ALL (query) is NOT x >= ANY (query).
	Any
	// Default is DEFAULT in place of a whole value of INSERT's VALUES or of SET.
	Default
)

// Node is an expression. One node may have several parents.
type Node struct {
	Kind Kind
	// Distinct is set in count(DISTINCT x).
	Distinct bool
	// depth counts the nodes on the longest path below it.
	depth int32
	Text  string
	// Table qualifies a Name or a Star.
	Table string
	Args  []*Node
	Index int
	Query *Query
	// Call is nil unless a Function has any of its parts.
	Call *Call
	At   Position
}

// Call has the parts of a call that only aggregates and window functions take.
type Call struct {
	// OrderBy is the ORDER BY inside the parentheses.
	OrderBy     []Order
	Filter      *Node
	IgnoreNulls bool
	// Over has the parts of a named window filled in.
	Over *Window
}

// Window is what follows OVER.
type Window struct {
	PartitionBy []*Node
	OrderBy     []Order
	// Frame is nil for the default.
	Frame *Frame
}

// Frame is the rows around the current one that a window function reads.
type Frame struct {
	// Unit is ROWS, RANGE or GROUPS.
	Unit       string
	Start, End FrameBound
	// Exclude is empty, CURRENT ROW, GROUP or TIES.
	Exclude string
}

// FrameBound is one end of a frame.
type FrameBound struct {
	// Kind is UNBOUNDED PRECEDING, PRECEDING, CURRENT ROW, FOLLOWING or UNBOUNDED FOLLOWING.
	Kind string
	// Offset is set for PRECEDING and FOLLOWING.
	Offset *Node
}

// IsLiteral reports whether n is a literal or a parameter.
func (n *Node) IsLiteral() bool {
	return n.Kind == Number || n.Kind == String || n.Kind == Word || n.Kind == Parameter
}

// MayReturn reports whether n chooses among its arguments, as CASE and coalesce do, and may choose the one at a position.
func (n *Node) MayReturn(position int) bool {
	switch {
	case n.Kind == Operator && n.Text == "CASE":
		return position%2 == 1 || position == len(n.Args)-1
	case n.Kind != Function:
		return false
	default:
		return n.Text == "coalesce" || n.Text == "ifnull" || n.Text == "if" && position > 0 || n.Text == "nullif" && position == 0
	}
}

// Package sqlparse turns the text of a query into a tree. It knows the syntax
// alone: names, types and parameters get their meaning in package plan.
//
// The parser is recursive descent with one token of lookahead, and precedence
// climbing for operators. It takes linear time, and stops at the first token that
// is wrong or passes a limit, without reading the rest.
package sqlparse

import (
	"fmt"
	"slices"
)

// Query is a parsed SELECT. It is immutable.
type Query struct {
	Explain  bool
	Distinct bool
	Items    []Item
	Table    string
	// A clause that is absent is nil.
	Where, Having, Limit, Offset *Node
	GroupBy                      []*Node
	OrderBy                      []Order
	// Parameters counts the question marks.
	Parameters int
}

// Item is one entry of the select list.
type Item struct {
	*Node
	// Alias is the item's given name, if any, and Source is its text in the query.
	Alias, Source string
}

// Order is one entry of ORDER BY.
type Order struct {
	*Node
	Descending, NullsFirst bool
}

// Kind says what a node is, and what its Text and Args hold.
type Kind uint8

// The kinds of node.
const (
	// Star is * in the select list or in count(*).
	Star Kind = iota
	// Name is a column or an alias, without its quotes.
	Name
	// Number is a numeric literal as it was written, with its sign.
	Number
	// String is a string literal, without its quotes.
	String
	// Word is NULL, TRUE or FALSE.
	Word
	// Parameter is a question mark, and Index is how many come before it.
	Parameter
	// Operator is one of + - * / % = <> < <= > >= AND OR NOT, IS NULL, BETWEEN,
	// IN, LIKE and CASE. The arguments of CASE are pairs of a condition and a
	// result, and then the ELSE.
	Operator
	// Function is a call, by its name in lower case.
	Function
	// Cast is a CAST of its first argument to the type that Text names in lower
	// case. Further arguments are the numbers in the type's parentheses.
	Cast
)

// Node is an expression. One node may have several parents.
type Node struct {
	Kind Kind
	// Distinct is set in count(DISTINCT x).
	Distinct bool
	// depth counts the nodes on the longest path below it.
	depth int32
	Text  string
	Args  []*Node
	Index int
	At    Position
}

// IsLiteral reports whether n is a literal or a parameter.
func (n *Node) IsLiteral() bool {
	return n.Kind == Number || n.Kind == String || n.Kind == Word || n.Kind == Parameter
}

// roots returns the expressions of q that have no parent.
func (q *Query) roots() []*Node {
	roots := append([]*Node{q.Where, q.Having, q.Limit, q.Offset}, q.GroupBy...)
	for _, item := range q.Items {
		roots = append(roots, item.Node)
	}
	for _, order := range q.OrderBy {
		roots = append(roots, order.Node)
	}
	return slices.DeleteFunc(roots, func(n *Node) bool { return n == nil })
}

// Contains reports whether any node of q passes test.
func (q *Query) Contains(test func(*Node) bool) bool {
	seen := map[*Node]bool{}
	var search func(*Node) bool
	search = func(n *Node) bool {
		if len(n.Args) == 0 || seen[n] {
			return test(n)
		}
		seen[n] = true
		return test(n) || slices.ContainsFunc(n.Args, search)
	}
	return slices.ContainsFunc(q.roots(), search)
}

// Position is a place in the text of a query. Both numbers count from 1.
type Position struct{ Line, Column int }

func (p Position) String() string { return fmt.Sprintf("line %d, column %d", p.Line, p.Column) }

// Errorf returns an error that starts with the position.
func (p Position) Errorf(format string, args ...any) error {
	return fmt.Errorf("query %s: %w", p, fmt.Errorf(format, args...))
}

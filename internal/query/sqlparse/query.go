package sqlparse

import (
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Query is a whole query or a subquery. It is immutable. A clause that is absent is nil.
type Query struct {
	With      []*CommonTable
	Recursive bool
	// Exactly one of Select, Set, Values and Nested is set. Nested is a query in parentheses that has clauses of its own.
	Select *Select
	Set    *SetOperation
	Values [][]*Node
	Nested *Query

	OrderBy       []Order
	Limit, Offset *Node
	Lock          *Lock
	At            Position
	// start is set by the parser.
	start scopeMark
}

// CommonTable is one entry of WITH.
type CommonTable struct {
	Name    string
	Columns []string
	Query   *Query
	At      Position
}

// SetOperation combines the rows of two queries.
type SetOperation struct {
	// Operator is UNION, INTERSECT or EXCEPT.
	Operator    string
	All         bool
	Left, Right *Query
	At          Position
}

// Select is SELECT with its clauses up to QUALIFY.
type Select struct {
	Distinct   bool
	DistinctOn []*Node
	Items      []Item
	// From has the tables between the commas.
	From                   []*Table
	Where, Having, Qualify *Node
	// GroupBy has every expression of the clause, in the order of the text. GroupingSets is nil unless the clause has ROLLUP, CUBE,
	// GROUPING SETS or (), and then lists each set as positions in GroupBy. GroupByAll is GROUP BY ALL.
	GroupBy      []*Node
	GroupingSets [][]int
	GroupByAll   bool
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

// Table is an entry of FROM. Exactly one of Name, Query, Function, Join and Given is set.
type Table struct {
	Name  string
	Query *Query
	// Function is a call that returns rows, such as range(10).
	Function *Node
	Join     *Join
	Given    *Given
	// Alias and Columns rename the table and its first columns.
	Alias   string
	Columns []string
	At      Position
}

// JoinKind says which rows without a partner a join keeps.
type JoinKind uint8

// The kinds of join. A cross join is an inner join without a condition.
const (
	InnerJoin JoinKind = iota
	LeftJoin
	RightJoin
	FullJoin
	SemiJoin
	AntiJoin
)

// Join joins two tables. A subquery on the right may always name columns of the left, so LATERAL leaves no trace.
type Join struct {
	Kind        JoinKind
	Left, Right *Table
	On          *Node
	Using       []string
	Natural     bool
}

// Given is rows that the caller supplies, such as those that RETURNING reads. The parser never makes one.
type Given struct {
	Columns []GivenColumn
	// Rows has a vector for each of Columns.
	Rows []*vector.Batch
}

// GivenColumn is a column of a Given, with the table name that qualifies it.
type GivenColumn struct {
	schema.Column
	Table string
	// Hidden leaves the column out of *. QualifiedOnly also keeps a bare name from finding it.
	Hidden, QualifiedOnly bool
}

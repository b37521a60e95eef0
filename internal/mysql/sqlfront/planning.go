//go:build gms_pure_go

package sqlfront

import (
	"math/bits"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// The engine's planner cannot be interrupted, and some of its steps take exponential memory. This file bounds them.

// guardRules lets a statement be stopped between the planner's rules, and checks joins before their orders are tried.
func guardRules(a *analyzer.Analyzer) {
	for _, batch := range a.Batches {
		batch.Rules = slices.Clone(batch.Rules)
		for i, rule := range batch.Rules {
			ordersJoins := rule.Id.String() == "optimizeJoins"
			batch.Rules[i].Apply = func(ctx *sql.Context, a *analyzer.Analyzer, n sql.Node, scope *plan.Scope, selector analyzer.RuleSelector, flags *sql.QueryFlags) (sql.Node, transform.TreeIdentity, error) {
				bytes := 0
				if ordersJoins {
					bytes = joinOrderBytes(ctx, n)
				}
				if err := checkMemory(ctx, bytes); err != nil {
					return n, transform.SameTree, err
				}
				return rule.Apply(ctx, a, n, scope, selector, flags)
			}
		}
	}
}

// The planner keeps every way to join two connected sets of tables, unless there are more than mostReordered tables. With fewer than
// fewestCostly tables, that takes little memory.
const (
	fewestCostly     = 9
	mostReordered    = 15
	bytesPerJoinPair = 3 << 10
)

// joinOrderBytes estimates the memory for the largest join of a plan.
func joinOrderBytes(ctx *sql.Context, n sql.Node) (bytes int) {
	transform.Inspect(n, func(n sql.Node) bool {
		_, isJoin := n.(*plan.JoinNode)
		if isJoin {
			var g joinGraph
			if g.add(ctx, n); len(g.tables) >= fewestCostly && len(g.tables) <= mostReordered {
				bytes = max(bytes, g.pairs()*bytesPerJoinPair)
			}
		}
		return !isJoin
	})
	return bytes
}

// joinGraph has the tables of a join, and the columns that its conditions relate.
type joinGraph struct {
	tables []sql.TableId
	links  []joinLink
}

type joinLink struct {
	columns  []*expression.GetField
	equality bool
}

func (g *joinGraph) add(ctx *sql.Context, n sql.Node) {
	if table, ok := n.(plan.TableIdNode); ok {
		g.tables = append(g.tables, table.Id())
		return
	}
	if join, ok := n.(*plan.JoinNode); ok && join.Filter != nil {
		for _, condition := range expression.SplitConjunction(ctx, join.Filter) {
			var link joinLink
			_, link.equality = condition.(*expression.Equals)
			transform.InspectExpr(ctx, condition, func(_ *sql.Context, e sql.Expression) bool {
				if column, ok := e.(*expression.GetField); ok {
					link.columns = append(link.columns, column)
				}
				return false
			})
			g.links = append(g.links, link)
		}
	}
	for _, child := range n.Children() {
		g.add(ctx, child)
	}
}

// neighbours returns the set of tables that each can be joined to. Columns that equal the same column equal each other.
func (g *joinGraph) neighbours() []uint {
	equals := map[sql.ColumnId]uint{}
	neighbours := make([]uint, len(g.tables))
	for range g.tables {
		for _, link := range g.links {
			var linked uint
			for _, column := range link.columns {
				if at := slices.Index(g.tables, column.TableId()); at >= 0 {
					linked |= 1 << at
				}
				if link.equality {
					linked |= equals[column.Id()]
				}
			}
			for _, column := range link.columns {
				if link.equality {
					equals[column.Id()] = linked
				}
			}
			for rest := linked; rest != 0; rest &= rest - 1 {
				neighbours[bits.TrailingZeros(rest)] |= linked
			}
		}
	}
	return neighbours
}

// pairs counts the ways to split a connected set of tables into two connected ones.
func (g *joinGraph) pairs() (count int) {
	neighbours := g.neighbours()
	connected := make([]bool, 1<<len(g.tables))
	for set := uint(1); set < uint(len(connected)); set++ {
		for rest := set; rest != 0 && !connected[set]; rest &= rest - 1 {
			last := bits.TrailingZeros(rest)
			others := set &^ (1 << last)
			connected[set] = others == 0 || connected[others] && neighbours[last]&others != 0
		}
		for part := (set - 1) & set; connected[set] && part > set/2; part = (part - 1) & set {
			if connected[part] && connected[set&^part] {
				count++
			}
		}
	}
	return count
}

// The planner copies a WITH query for each use, and goes twice through the operand of a BETWEEN and the query of an EXISTS. When these
// nest, its work doubles with each level. These constants bound how many nodes a statement may grow to.
const (
	expansionFactor    = 16
	expansionAllowance = 50_000
)

// expansion sizes a statement as the planner will see it.
type expansion struct {
	// written counts the nodes as they were parsed, and queries has the expanded size of each WITH query.
	written float64
	queries map[string]float64
}

func checkExpansion(parsed ast.Statement) error {
	e := expansion{queries: map[string]float64{}}
	if size := e.sizeOf(parsed); size > expansionFactor*e.written+expansionAllowance {
		return errExpansion
	}
	return nil
}

func (e *expansion) sizeOf(nodes ...ast.SQLNode) (size float64) {
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		size, e.written = size+1, e.written+1
		switch node := node.(type) {
		case *ast.CommonTableExpr:
			e.queries[strings.ToLower(node.As.String())] = e.sizeOf(node.Expr)
			return false, nil
		case *ast.AliasedTableExpr:
			if name, ok := node.Expr.(ast.TableName); ok {
				size += e.queries[strings.ToLower(name.Name.String())]
			}
		case *ast.RangeCond:
			size += 2*e.sizeOf(node.Left) + e.sizeOf(node.From, node.To)
			return false, nil
		case *ast.ExistsExpr:
			size += 2 * e.sizeOf(node.Subquery)
			return false, nil
		}
		return true, nil
	}, nodes...)
	return size
}

// tablesJoined counts the tables of a FROM clause, without the tables of its subqueries.
func tablesJoined(from ...ast.TableExpr) (count int) {
	for _, table := range from {
		switch table := table.(type) {
		case *ast.JoinTableExpr:
			count += tablesJoined(table.LeftExpr, table.RightExpr)
		case *ast.ParenTableExpr:
			count += tablesJoined(table.Exprs...)
		default:
			count++
		}
	}
	return count
}

// maxRanges bounds the key ranges that the planner makes by multiplying lists, since it compares every pair of them.
const maxRanges = 2000

// usableIndexes leaves out an index for which a condition of the statement would become too many ranges,
// as a IN (…) AND b IN (…) does for one on (a, b). The rows are then found by a scan.
func (s *Session) usableIndexes(all []sql.Index) []sql.Index {
	return slices.DeleteFunc(slices.Clone(all), func(index sql.Index) bool {
		x, ok := index.(*pathIndex)
		return ok && slices.ContainsFunc(s.statement.conditions, func(condition ast.Expr) bool {
			_, tooMany := x.ranges(condition)
			return tooMany
		})
	})
}

// ranges estimates how many ranges of the index a condition becomes.
func (x *pathIndex) ranges(condition ast.Expr) (count int, tooMany bool) {
	switch c := condition.(type) {
	case *ast.ParenExpr:
		return x.ranges(c.Expr)
	case *ast.OrExpr:
		left, leftTooMany := x.ranges(c.Left)
		right, rightTooMany := x.ranges(c.Right)
		if left == 0 || right == 0 {
			return 0, leftTooMany || rightTooMany
		}
		return left + right, leftTooMany || rightTooMany
	case *ast.AndExpr:
		left, leftTooMany := x.ranges(c.Left)
		right, rightTooMany := x.ranges(c.Right)
		if leftTooMany || rightTooMany || min(left, right) > 1 && left*right > maxRanges {
			return 0, true
		}
		return max(left, right, left*right), false
	case *ast.RangeCond:
		return x.rangesOf(c.Left, 1), false
	case *ast.ComparisonExpr:
		list, _ := c.Right.(ast.ValTuple)
		count = x.rangesOf(c.Left, max(len(list), 1))
		return count, c.Operator == ast.NotInStr && count > maxRanges
	default:
		return 0, false
	}
}

// rangesOf returns count for a column of the index, and otherwise zero.
func (x *pathIndex) rangesOf(operand ast.Expr, count int) int {
	column, ok := operand.(*ast.ColName)
	if ok && slices.ContainsFunc(x.path.Parts, func(p sqltable.Part) bool { return column.Name.EqualString(p.Column.Name) }) {
		return count
	}
	return 0
}

//go:build gms_pure_go

package sqlfront

import (
	"math/bits"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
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
				if err := makeRoom(ctx, bytes); err != nil {
					return n, transform.SameTree, err
				}
				return rule.Apply(ctx, a, n, scope, selector, flags)
			}
		}
	}
}

// The planner keeps every way to join two connected sets of tables, unless there are more than mostReordered tables.
// With fewer than fewestCostly, that is little in any case.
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

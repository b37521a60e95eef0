package optimizer

import (
	"math"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Every order without cross products is tried for up to mostExhaustive relations, unless their conditions make that take more than
// about mostSteps.
const mostExhaustive, mostSteps = 10, 1 << 20

// These are the costs of a row, where returning one from a join costs 1. Probing is cheap since key filters drop most rows that don't match.
const (
	buildCost = 2
	probeCost = 0.25
)

// orderJoins chooses the order of adjacent inner joins, by dynamic programming for a few relations and greedily for many. It has each
// join build its hash table from the smaller side.
func (e *estimator) orderJoins(n *plan.Node) *plan.Node {
	op, ok := n.Op.(*plan.Join)
	switch {
	case e.stopped():
		return n
	case !ok:
		n = n.MapInputs(e.orderJoins)
		if op, ok := n.Op.(*plan.Aggregate); ok {
			return e.deferKeys(n, op)
		}
		return n
	case op.Kind != plan.Inner || !e.enabled(orderJoinsRule):
		return e.withBuildSide(*op, e.orderJoins(n.Inputs[0]), e.orderJoins(n.Inputs[1]))
	}
	g := e.newJoinGraph(n)
	trees := make([]*joinTree, len(g.relations))
	for i, r := range g.relations {
		trees[i] = &joinTree{relations: 1 << i, rows: e.rows(r)}
	}
	if len(trees) <= mostExhaustive && math.Pow(3, float64(len(trees)))*float64(len(g.classes)+len(g.others)) <= mostSteps {
		trees = g.exhaustive(trees)
	}
	return g.build(g.greedy(trees))
}

func (e *estimator) withBuildSide(op plan.Join, left, right *plan.Node) *plan.Node {
	l, r := e.rows(left), e.rows(right)
	op.Rows, op.BuildLeft = [2]int64{int64(l), int64(r)}, l < r && e.enabled(buildSidesRule)
	if op.Kind != plan.Inner && op.Kind != plan.Full {
		// A left row that probes is done at its first match, or without a look if it fails a condition of its own.
		equalities, rest := plan.Equalities(op.On, left.Outputs, right.Outputs)
		ownCondition := slices.ContainsFunc(rest, func(c *plan.Scalar) bool { return c.Columns.Within(left.Outputs) })
		op.BuildLeft = op.BuildLeft && 2*l < r && (op.Kind == plan.Left || equalities != nil && !ownCondition)
	}
	return plan.New(&op, left, right)
}

// joinTree is an order of joins. It is a single relation if it has no sides.
type joinTree struct {
	relations   relationSet
	rows, cost  float64
	left, right *joinTree
}

// joined also reports whether a condition links the sides.
func (g *joinGraph) joined(a, b *joinTree) (joinTree, bool) {
	fraction, keyed, linked := g.selectivity(a.relations, b.relations)
	t := joinTree{relations: a.relations | b.relations, rows: min(max(a.rows*b.rows*fraction, 1), mostRows), left: a, right: b}
	if t.cost = a.cost + b.cost + t.rows + buildCost*min(a.rows, b.rows) + probeCost*max(a.rows, b.rows); !keyed {
		t.cost += a.rows * b.rows
	}
	return t, linked
}

// exhaustive returns the cheapest tree for each connected part of the graph.
func (g *joinGraph) exhaustive(relations []*joinTree) (parts []*joinTree) {
	best := make([]*joinTree, 1<<len(relations))
	for _, r := range relations {
		best[r.relations] = r
	}
	for set := range best {
		for sub := (set - 1) & set; sub > set^sub; sub = (sub - 1) & set {
			if a, b := best[set^sub], best[sub]; a != nil && b != nil {
				if t, linked := g.joined(a, b); linked && (best[set] == nil || t.cost < best[set].cost) {
					best[set] = new(t)
				}
			}
		}
	}
	var covered relationSet
	for _, t := range slices.Backward(best) {
		if t != nil && t.relations&covered == 0 {
			parts, covered = append(parts, t), covered|t.relations
		}
	}
	slices.Reverse(parts)
	return parts
}

// greedy joins the two trees with the smallest result, until one is left. It takes a cross product only if no condition links any two.
func (g *joinGraph) greedy(trees []*joinTree) *joinTree {
	for len(trees) > 1 {
		var best joinTree
		bestLinked, at := false, [2]int{}
		for i, a := range trees {
			for j := i + 1; j < len(trees) && (best.left == nil || !g.stopped()); j++ {
				if t, linked := g.joined(a, trees[j]); best.left == nil || linked && !bestLinked || linked == bestLinked && t.rows < best.rows {
					best, bestLinked, at = t, linked, [2]int{i, j}
				}
			}
		}
		trees[at[0]] = &best
		trees = slices.Delete(trees, at[1], at[1]+1)
	}
	return trees[0]
}

func (g *joinGraph) build(t *joinTree) (n *plan.Node) {
	if t.left == nil {
		i := bits.TrailingZeros64(uint64(t.relations))
		return g.relations[i].Where(g.filters(i)...)
	}
	n = g.withBuildSide(plan.Join{On: g.conditions(t.left.relations, t.right.relations)}, g.build(t.left), g.build(t.right))
	g.known[n] = t.rows
	return n
}

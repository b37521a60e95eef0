package optimizer

import (
	"math"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// relationSet has a bit for each relation of a join graph.
type relationSet uint64

// mostRelations is the size of a relationSet. Of more relations, some are joined first and then count as one.
const mostRelations = 64

// joinGraph is the inputs of some adjacent inner joins, and all their conditions.
type joinGraph struct {
	*estimator
	relations []*plan.Node
	// classes has the expressions that the conditions make equal, and others the remaining conditions.
	classes [][]member
	others  []predicate
	// spans has the relations of each class.
	spans []relationSet
}

// member is an expression over one relation.
type member struct {
	*plan.Scalar
	relation int
	// nullsEqual is set if the class comes from IS NOT DISTINCT FROM.
	nullsEqual bool
	// domain is the number of its values before any filter, and values that among the relation's rows.
	domain, values float64
	// tableRows is the size of the table that it comes from.
	tableRows float64
}

type predicate struct {
	*plan.Scalar
	relations relationSet
}

// newJoinGraph flattens the inner joins at the top of n, and orders the joins within the relations below them.
func (e *estimator) newJoinGraph(n *plan.Node) *joinGraph {
	g := &joinGraph{estimator: e}
	var conditions []*plan.Scalar
	// pending counts the subtrees that have been found and not visited yet.
	var flatten func(n *plan.Node, pending int)
	flatten = func(n *plan.Node, pending int) {
		if op, ok := n.Op.(*plan.Join); ok && op.Kind == plan.Inner && len(g.relations)+pending+2 <= mostRelations {
			conditions = append(conditions, op.On...)
			flatten(n.Inputs[0], pending+1)
			flatten(n.Inputs[1], pending)
			return
		}
		g.relations = append(g.relations, e.orderJoins(n))
	}
	flatten(n, 0)
	for _, c := range conditions {
		if !g.addEquality(c) {
			g.others = append(g.others, predicate{c, g.relationsOf(c)})
		}
	}
	for _, class := range g.classes {
		var span relationSet
		for _, m := range class {
			span |= 1 << m.relation
		}
		g.spans = append(g.spans, span)
		capUnique(class)
	}
	return g
}

func (g *joinGraph) relationsOf(s *plan.Scalar) (set relationSet) {
	for i, r := range g.relations {
		if s.Columns.Meets(r.Outputs) {
			set |= 1 << i
		}
	}
	return set
}

// addEquality adds a condition to the classes, if it equates expressions over two relations. Only "=" on values of one type is transitive,
// so any other equality gets a class of its own.
func (g *joinGraph) addEquality(c *plan.Scalar) bool {
	if c.Op != "=" && c.Op != plan.NotDistinctOp || c.Volatile() {
		return false
	}
	var class []member
	for _, side := range c.Args {
		set := g.relationsOf(side)
		if bits.OnesCount64(uint64(set)) != 1 || class != nil && set == 1<<class[0].relation {
			return false
		}
		m := member{Scalar: side, relation: bits.TrailingZeros64(uint64(set)), nullsEqual: c.Op != "="}
		rows := g.rows(g.relations[m.relation])
		m.domain, m.tableRows = g.domainOf(side, rows), rows
		if id, ok := side.Column(); ok {
			m.tableRows = max(rows, g.origins[id].tableRows)
		}
		m.values, class = min(m.domain, rows), append(class, m)
	}
	transitive := func(class []member) bool { return !class[0].nullsEqual && class[0].Type == class[1].Type }
	g.classes = slices.DeleteFunc(g.classes, func(other []member) bool {
		_, added := divide(other, func(m member) bool {
			return slices.ContainsFunc(class, func(own member) bool { return own.String() == m.String() })
		})
		merges := transitive(class) && transitive(other) && len(added) < len(other)
		if merges {
			class = append(class, added...)
		}
		return merges
	})
	g.classes = append(g.classes, class)
	return true
}

// capUnique corrects a class for what a sample can't show. A foreign key with a few rows for each value looks as unique as the key
// that it refers to, and has no more values than that.
func capUnique(class []member) {
	least := math.Inf(1)
	for _, m := range class {
		if m.domain > m.tableRows/2 {
			least = min(least, m.domain)
		}
	}
	for i, m := range class {
		if m.domain > m.tableRows/2 && m.domain < 16*least {
			class[i].domain, class[i].values = least, min(m.values, least)
		}
	}
}

// link is how a class spans the two sides of a join.
type link struct {
	// sides has the member of each side that comes from the largest table.
	sides  [2]*member
	values float64
}

// linkOf reports false unless both sides have a member of the class.
func linkOf(class []member, sides [2]relationSet) (l link, ok bool) {
	domain, values := math.Inf(1), [2]float64{math.Inf(1), math.Inf(1)}
	for i := range class {
		for s, side := range sides {
			if m := &class[i]; side&(1<<m.relation) != 0 {
				if domain, values[s] = min(domain, m.domain), min(values[s], m.values); l.sides[s] == nil || m.tableRows > l.sides[s].tableRows {
					l.sides[s] = m
				}
			}
		}
	}
	l.values = max(domain, values[0], values[1])
	return l, l.sides[0] != nil && l.sides[1] != nil
}

// selectivity returns the share of the pairs of two sides' rows that match, and whether an equality, or any condition, links them.
func (g *joinGraph) selectivity(a, b relationSet) (fraction float64, keyed, linked bool) {
	links := make([]link, 0, 8)
	for c, span := range g.spans {
		if span&a == 0 || span&b == 0 {
			continue
		}
		l, _ := linkOf(g.classes[c], [2]relationSet{a, b})
		i := slices.IndexFunc(links, func(other link) bool {
			return other.sides[0].relation == l.sides[0].relation && other.sides[1].relation == l.sides[1].relation
		})
		if i < 0 {
			links = append(links, l)
			continue
		}
		// Several columns between two tables are usually one key, which has no more values than the smaller table has rows.
		both := min(links[i].values*l.values, l.sides[0].tableRows, l.sides[1].tableRows)
		links[i].values = max(links[i].values, l.values, both)
	}
	fraction = 1
	for _, l := range links {
		fraction /= l.values
	}
	for _, p := range g.others {
		if p.joins(a, b) {
			fraction, linked = fraction*unknownFraction, true
		}
	}
	return fraction, len(links) > 0, linked || len(links) > 0
}

// joins reports whether the join of two sides is the first that has all the columns of p.
func (p predicate) joins(a, b relationSet) bool {
	return p.relations&^(a|b) == 0 && p.relations&a != 0 && p.relations&b != 0
}

// conditions returns the conditions of the join of two sides.
func (g *joinGraph) conditions(a, b relationSet) (on []*plan.Scalar) {
	for _, class := range g.classes {
		l, ok := linkOf(class, [2]relationSet{a, b})
		switch {
		case !ok:
		case class[0].nullsEqual:
			on = append(on, must(plan.NotDistinctOp, l.sides[0].Scalar, l.sides[1].Scalar))
		default:
			on = append(on, must("=", l.sides[0].Scalar, l.sides[1].Scalar))
		}
	}
	for _, p := range g.others {
		if p.joins(a, b) {
			on = append(on, p.Scalar)
		}
	}
	return on
}

// filters returns the conditions that read one relation alone. Those that read none go to the first.
func (g *joinGraph) filters(relation int) (conditions []*plan.Scalar) {
	for _, class := range g.classes {
		own, _ := divide(class, func(m member) bool { return m.relation == relation })
		for i := 1; i < len(own); i++ {
			conditions = append(conditions, must("=", own[0].Scalar, own[i].Scalar))
		}
	}
	for _, p := range g.others {
		if p.relations == 1<<relation || p.relations == 0 && relation == 0 {
			conditions = append(conditions, p.Scalar)
		}
	}
	return conditions
}

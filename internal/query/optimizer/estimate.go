package optimizer

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// unknownFraction is the share of rows that is taken to pass a condition about which nothing is known.
const unknownFraction = 0.3

// mostRows keeps the estimates for a large cross product finite.
const mostRows = 1e18

// estimator estimates how many rows a node has, from samples of the tables.
type estimator struct {
	*optimizer
	statistics Statistics
	known      map[*plan.Node]float64
	// origins has the columns of the nodes that have been estimated, as far as they come from a table.
	origins map[plan.ColumnID]origin
	// filters has the Filter on the scan that a column comes from, if there is one.
	filters map[plan.ColumnID]*plan.Node
}

// origin describes the column of a table that a column's values come from.
type origin struct {
	distinct  func() float64
	tableRows float64
}

func newEstimator(o *optimizer, statistics Statistics) *estimator {
	return &estimator{o, statistics, map[*plan.Node]float64{}, map[plan.ColumnID]origin{}, map[plan.ColumnID]*plan.Node{}}
}

func (e *estimator) rows(n *plan.Node) float64 {
	rows, ok := e.known[n]
	if !ok && !e.stopped() {
		rows = min(max(e.estimate(n), 1), mostRows)
		e.known[n] = rows
	}
	return max(rows, 1)
}

// domainOf returns the number of values that s has before any filter. A node with its columns must have been estimated, and have so many rows.
func (e *estimator) domainOf(s *plan.Scalar, rows float64) float64 {
	values := 1.0
	for id := range s.Columns.All() {
		if from, ok := e.origins[id]; ok {
			values *= from.distinct()
		} else {
			values *= rows
		}
	}
	return min(values, mostRows)
}

// valuesOf is domainOf, but counts only the values that pass the filters on the scans.
func (e *estimator) valuesOf(s *plan.Scalar, rows float64) float64 {
	values := e.domainOf(s, rows)
	id, isColumn := s.Column()
	if n := e.filters[id]; isColumn && n != nil {
		if own, _ := divide(n.Op.(*plan.Filter).Conditions, func(c *plan.Scalar) bool { return c.Columns.Within(s.Columns) }); own != nil {
			values *= e.fraction(n.Inputs[0], own)
		}
		values = min(values, e.rows(n))
	}
	return max(values, 1)
}

func (e *estimator) inherit(to, from []plan.ColumnID) {
	for i, id := range from {
		if known, ok := e.origins[id]; ok {
			e.origins[to[i]] = known
		}
	}
}

func (e *estimator) assign(assignments []plan.Assignment) {
	for _, a := range assignments {
		if from := a.Value.Columns.IDs(); len(from) == 1 {
			e.inherit([]plan.ColumnID{a.ID}, from)
		} else if len(from) == 0 {
			e.origins[a.ID] = origin{func() float64 { return 1 }, 1}
		}
	}
}

func (e *estimator) estimate(n *plan.Node) (rows float64) {
	for _, in := range n.Inputs {
		rows += e.rows(in)
	}
	switch op := n.Op.(type) {
	case *plan.Scan:
		return e.scan(op)
	case *plan.Values:
		count, _ := rowBounds(n)
		return float64(count)
	case *plan.Series:
		return float64(op.Count)
	case *plan.SharedScan:
		rows = e.rows(e.plan.Shared[op.Shared])
		e.inherit(op.Columns, op.From)
	case *plan.Union:
		e.inherit(op.Columns, op.From[0])
	case *plan.Recursive:
		return 10 * rows
	case *plan.WorkScan:
		return 10
	case *plan.Compute:
		e.assign(op.Columns)
	case *plan.Filter:
		if _, onScan := n.Inputs[0].Op.(*plan.Scan); onScan {
			for id := range n.Outputs.All() {
				e.filters[id] = n
			}
		}
		return rows * e.fraction(n.Inputs[0], op.Conditions)
	case *plan.Limit:
		return min(rows, float64(op.Count))
	case *plan.Distinct:
		return e.groups(e.columns.Keep(op.Columns), rows)
	case *plan.Aggregate:
		e.assign(op.Keys)
		return e.groups(op.Keys, rows)
	case *plan.Join:
		return e.join(op, n.Inputs[0], n.Inputs[1])
	}
	return rows
}

func (e *estimator) sample(op *plan.Scan) *Sample {
	s, err := e.statistics(op.Table)
	if err != nil {
		e.fail(err)
		return NewSample(0, vector.NewBatch(op.Table.Columns))
	}
	return s
}

func (e *estimator) scan(op *plan.Scan) float64 {
	s := e.sample(op)
	rows := float64(s.Rows)
	for i, distinct := range s.distinct {
		if len(op.Table.Key) == 1 && op.Table.Key[0] == i {
			distinct = func() float64 { return max(rows, 1) }
		}
		e.origins[op.First+plan.ColumnID(i)] = origin{distinct, rows}
	}
	return rows
}

func (e *estimator) groups(keys []plan.Assignment, rows float64) float64 {
	groups := 1.0
	for _, key := range keys {
		groups = min(groups*e.valuesOf(key.Value, rows), rows)
	}
	return groups
}

// fraction returns the share of n's rows for which some conditions hold. For a table, it tries them on the sample.
func (e *estimator) fraction(n *plan.Node, conditions []*plan.Scalar) float64 {
	guess := func(c *plan.Scalar) float64 {
		if (c.Op == "=" || c.Op == "IN") && c.Columns.Len() == 1 {
			return min(float64(len(c.Args)-1)/e.domainOf(c, e.rows(n)), 1)
		}
		return unknownFraction
	}
	fraction := 1.0
	scan, ok := n.Op.(*plan.Scan)
	if !ok {
		for _, c := range conditions {
			fraction *= guess(c)
		}
		return fraction
	}
	for _, c := range conditions {
		// Most values of a column have about as many rows, but a range or a pattern may take any share, and needs its own plan.
		if c.Op != "=" && c.Op != "IN" {
			c.Fix()
		}
	}
	s := e.sample(scan)
	// One sampled row says little, since it may be a rare one.
	few := 2 / max(float64(s.batch.Len), 2)
	if passed, ok := s.passing(e.ctx, scan.First, conditions); ok && passed >= few {
		return passed
	}
	for _, c := range conditions {
		passed, ok := s.passing(e.ctx, scan.First, []*plan.Scalar{c})
		if !ok || passed < few {
			passed = min(guess(c), few)
		}
		fraction *= passed
	}
	return min(fraction, few)
}

// join estimates a join that keeps its place. The inner joins that are reordered are estimated by their graph.
func (e *estimator) join(op *plan.Join, left, right *plan.Node) float64 {
	l, r := e.rows(left), e.rows(right)
	equalities, rest := plan.Equalities(op.On, left.Outputs, right.Outputs)
	values := 1.0
	for _, eq := range equalities {
		a, b := e.domainOf(eq.Sides[0], l), e.domainOf(eq.Sides[1], r)
		values = max(values, min(a, b), min(a, l), min(b, r))
	}
	pairs := l * r / values * math.Pow(unknownFraction, float64(len(rest)))
	switch op.Kind {
	case plan.Inner:
		return pairs
	case plan.Left:
		return max(pairs, l)
	case plan.Full:
		return max(pairs, l, r)
	case plan.Semi:
		return min(pairs, l)
	case plan.Anti:
		return max(l-pairs, l*unknownFraction)
	default:
		return l
	}
}

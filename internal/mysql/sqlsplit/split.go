//go:build gms_pure_go

// Package sqlsplit runs a plan that calls MySQL's own functions on a cluster, whose nodes lack them. The nodes run the largest parts of the
// plan that have no such call, and this process runs the rest on their results. Start at [Split].
package sqlsplit

import (
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// Plan is a plan in parts. Each is the text of a statement that takes all the arguments of the whole.
type Plan struct {
	// local reads the result of each input as a table.
	local  string
	inputs []input
}

type input struct {
	// table has the columns of the result, and then the number of the row as its key.
	table *schema.Table
	text  string
}

// Split divides a plan, which it leaves unusable. It returns nil, and leaves the plan as it is, if that is for a node to run whole.
func Split(p *plan.Plan, mode sqlparse.PlanMode) *Plan {
	s := splitter{whole: p, needed: plan.SetOf(p.Result...), known: map[*plan.Node]bool{}}
	if roots := append(slices.Clip(p.Shared), p.Root); slices.ContainsFunc(roots, has[*plan.Scan]) && !slices.ContainsFunc(roots, s.callsMySQL) {
		return nil
	}
	p.Root = s.split(p.Root, nil, false)
	// An entry is read only by later ones.
	for i, n := range slices.Backward(p.Shared) {
		p.Shared[i] = s.split(n, nil, false)
	}
	return &Plan{sqlparse.PlanText(plan.EncodeQuery(p), len(p.Parameters), mode), s.inputs}
}

type splitter struct {
	whole  *plan.Plan
	inputs []input
	// needed has the columns that the local operators so far read. The walk goes from the top down, so it has all that a part must return.
	needed plan.ColumnSet
	// known has the results of callsMySQL.
	known map[*plan.Node]bool
}

func isMySQLs(s *plan.Scalar) bool {
	seen := map[*plan.Scalar]bool{}
	var calls func(*plan.Scalar) bool
	calls = func(s *plan.Scalar) bool {
		if seen[s] {
			return false
		}
		seen[s] = true
		return sqlvalue.IsOp(s.Op) || slices.ContainsFunc(s.Args, calls)
	}
	return calls(s)
}

func (s *splitter) callsMySQL(n *plan.Node) bool {
	calls, ok := s.known[n]
	if !ok {
		plan.MapScalars(n.Op, func(e *plan.Scalar) *plan.Scalar {
			calls = calls || isMySQLs(e)
			return e
		})
		calls = calls || slices.ContainsFunc(n.Inputs, s.callsMySQL)
		s.known[n] = calls
	}
	return calls
}

// standsAlone reports whether a subtree is a query by itself, and reads a table.
func standsAlone(n *plan.Node) bool {
	return n.Outer.Empty() && n.Recursions.Empty() && has[*plan.Scan](n) && !has[*plan.SharedScan](n)
}

func has[T plan.Operator](n *plan.Node) bool {
	_, is := n.Op.(T)
	return is || slices.ContainsFunc(n.Inputs, has[T])
}

// partition returns the conditions that pass a test, and the others.
func partition(conditions []*plan.Scalar, test func(*plan.Scalar) bool) (passed, others []*plan.Scalar) {
	for _, c := range conditions {
		if test(c) {
			passed = append(passed, c)
		} else {
			others = append(others, c)
		}
	}
	return passed, others
}

// split returns the local operators for the rows of n that meet some conditions. With parted, other conditions on those rows are left
// above, so a join must not be sent without one of its own: that would send every pair of rows.
func (s *splitter) split(n *plan.Node, conditions []*plan.Scalar, parted bool) *plan.Node {
	if filter, ok := n.Op.(*plan.Filter); ok {
		return s.split(n.Inputs[0], slices.Concat(conditions, filter.Conditions), parted)
	}
	sent, kept := partition(conditions, func(c *plan.Scalar) bool { return c.Columns.Within(n.Outputs) && !isMySQLs(c) })
	if !s.callsMySQL(n) && standsAlone(n) && (!parted && len(kept) == 0 || connected(n, sent)) {
		s.needed = s.needed.Union(plan.ColumnsOf(kept))
		return s.remote(n.Where(sent...)).Where(kept...)
	}
	below := make([][]*plan.Scalar, len(n.Inputs))
	join, joins := n.Op.(*plan.Join)
	for i := 0; joins && (i == 0 || i == 1 && join.Kind == plan.Inner); i++ {
		below[i], conditions = partition(conditions, func(c *plan.Scalar) bool { return c.Columns.Within(n.Inputs[i].Outputs) })
	}
	s.needed = s.needed.Union(plan.ColumnsOf(conditions)).Union(reads(n))
	inputs := make([]*plan.Node, len(n.Inputs))
	for i, in := range n.Inputs {
		inputs[i] = s.split(in, below[i], joins && (parted || len(conditions) > 0))
	}
	return plan.New(n.Op, inputs...).Where(conditions...)
}

// connected reports whether each inner join at the top of n has a condition on both its sides.
func connected(n *plan.Node, conditions []*plan.Scalar) bool {
	switch op := n.Op.(type) {
	case *plan.Filter:
		return connected(n.Inputs[0], slices.Concat(conditions, op.Conditions))
	case *plan.Join:
		left, right := n.Inputs[0], n.Inputs[1]
		if op.Kind != plan.Inner {
			return connected(left, conditions)
		}
		joins := func(c *plan.Scalar) bool { return c.Columns.Meets(left.Outputs) && c.Columns.Meets(right.Outputs) }
		return slices.ContainsFunc(slices.Concat(conditions, op.On), joins) && connected(left, conditions) && connected(right, conditions)
	default:
		return true
	}
}

// reads returns the columns that an operator takes from its inputs, or that one of those takes from another.
func reads(n *plan.Node) plan.ColumnSet {
	var ids []plan.ColumnID
	switch op := n.Op.(type) {
	case *plan.Sort:
		for _, k := range op.Keys {
			ids = append(ids, k.Column)
		}
	case *plan.Distinct:
		ids = op.Columns
	case *plan.Union:
		ids = slices.Concat(op.From...)
	case *plan.Recursive:
		ids = slices.Concat(op.From...)
	case *plan.SharedScan:
		ids = op.From
	}
	columns := plan.Reads(n.Op).Union(plan.SetOf(ids...))
	for _, in := range n.Inputs {
		columns = columns.Union(in.Outer)
	}
	return columns
}

// remote makes n an input, and returns the scan of that.
func (s *splitter) remote(n *plan.Node) *plan.Node {
	columns := &s.whole.Columns
	ids := n.Outputs.Intersect(s.needed).IDs()
	if len(ids) == 0 {
		some := columns.Compute(plan.Const(value.OfBool(true)))
		n, ids = n.With(some), []plan.ColumnID{some.ID}
	}
	encoded := plan.EncodeQuery(&plan.Plan{Root: n, Result: ids, Columns: *columns, Parameters: s.whole.Parameters})
	// What the engine keeps of a table goes by its id, which therefore follows from its rows.
	table := &schema.Table{ID: schema.TableID(crc32.ChecksumIEEE(encoded)), Name: fmt.Sprint("input", len(s.inputs)), Key: []int{len(ids)}}
	for i, t := range append(columns.Types(ids), value.Type{Kind: value.Int64}) {
		table.Columns = append(table.Columns, schema.Column{ID: schema.ColumnID(i + 1), Name: fmt.Sprint("c", i+1), Type: t})
	}
	s.inputs = append(s.inputs, input{table, sqlparse.PlanText(encoded, len(s.whole.Parameters), sqlparse.RunPlan)})
	first := columns.AddTable(table.Name, table.Columns)
	renamed := make([]plan.Assignment, len(ids))
	for i, id := range ids {
		renamed[i] = plan.Assignment{ID: id, Value: columns.Ref(first + plan.ColumnID(i))}
	}
	scan := plan.New(&plan.Scan{Table: table, First: first})
	if has[*plan.Sort](n) {
		scan = plan.New(&plan.Sort{Keys: []plan.SortKey{{Column: first + plan.ColumnID(len(ids))}}}, scan)
	}
	return scan.With(renamed...)
}

package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/window"
)

// A window becomes a join if it has at least leastGroupedRows, and leastPartitionRows in the average partition.
const leastGroupedRows, leastPartitionRows = 20_000, 4

// groupWindows computes aggregates over whole partitions by groups and a join. Reading a table twice costs far less than sorting it.
//
//	SELECT x, sum(x) OVER (PARTITION BY a) FROM t      Join[a IS NOT DISTINCT FROM k](t, Aggregate[sum(x) by k := a](t))
func (e *estimator) groupWindows(n *plan.Node) *plan.Node {
	n = n.MapInputs(e.groupWindows)
	op, ok := n.Op.(*plan.Window)
	if !ok || !n.Outer.Empty() || !totalsPartitions(op) || !onlyScans(n.Inputs[0]) {
		return n
	}
	in, groups, join := n.Inputs[0], new(plan.Aggregate), new(plan.Join)
	for _, s := range op.Partition {
		if s.Columns.Empty() || s.Volatile() {
			return n
		}
		key := e.columns.Compute(plan.Typed(s))
		groups.Keys, join.On = append(groups.Keys, key), append(join.On, must(plan.NotDistinctOp, key.Value, e.columns.Ref(key.ID)))
	}
	if e.enabled(weighCostsRule) {
		if followsKey(op, in) {
			return n
		}
		if rows := e.rows(in); rows < leastGroupedRows || leastPartitionRows*e.groups(groups.Keys, rows) > rows {
			return n
		}
	}
	for _, c := range op.Calls {
		groups.Calls = append(groups.Calls, c.Call)
	}
	return plan.New(join, in, plan.New(groups, in))
}

// totalsPartitions reports whether each call is an aggregate of all rows of its partition, in any order.
func totalsPartitions(op *plan.Window) bool {
	return len(op.Order) == 0 && !slices.ContainsFunc(op.Calls, func(c plan.WindowCall) bool {
		f := c.Frame
		unbounded := f.Start.Kind == window.UnboundedPreceding && f.End.Kind == window.UnboundedFollowing
		allPeers := f.Unit != window.Rows && c.Start == nil && c.End == nil
		return !unbounded && !allPeers || f.Exclude != window.ExcludeNone || !slices.Contains([]string{"count", "sum", "avg", "min", "max"}, c.Name)
	})
}

// followsKey reports whether the partitions start with the table's key, so that the window may stream without a sort.
func followsKey(op *plan.Window, in *plan.Node) bool {
	for len(in.Inputs) > 0 {
		in = in.Inputs[0]
	}
	scan, ok := in.Op.(*plan.Scan)
	return ok && slices.ContainsFunc(op.Partition, func(s *plan.Scalar) bool {
		id, isColumn := s.Column()
		return isColumn && id == scan.First+plan.ColumnID(scan.Table.Key[0])
	})
}

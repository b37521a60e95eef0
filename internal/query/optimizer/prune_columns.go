package optimizer

import (
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// pruneColumns narrows each node's Outputs to the columns that are read above it, and drops the work for the others.
//
//	SELECT a FROM (SELECT a, b + 1, c FROM t)      Scan[a](t)
func (o *optimizer) pruneColumns() {
	p := pruner{shared: make([]plan.ColumnSet, len(o.plan.Shared))}
	order := o.readersFirst()
	o.plan.Root = p.prune(o.plan.Root, plan.SetOf(o.plan.Result...))
	for _, i := range order {
		o.plan.Shared[i] = p.prune(o.plan.Shared[i], p.shared[i])
	}
}

// pruner has the columns that are read from each shared subplan.
type pruner struct{ shared []plan.ColumnSet }

func (p pruner) prune(n *plan.Node, needed plan.ColumnSet) *plan.Node {
	pruned := *n
	pruned.Outputs = n.Outputs.Intersect(needed)
	// from has the columns for each input, where those are not simply what the node reads and passes on.
	var from [][]plan.ColumnID
	switch op := n.Op.(type) {
	case *plan.Compute:
		kept, _ := divide(op.Columns, func(a plan.Assignment) bool { return needed.Has(a.ID) })
		if pruned.Op = (&plan.Compute{Columns: kept}); kept == nil {
			return p.prune(n.Inputs[0], needed)
		}
	case *plan.Window:
		kept, _ := divide(op.Calls, func(c plan.WindowCall) bool { return needed.Has(c.ID) })
		if pruned.Op = (&plan.Window{Partition: op.Partition, Order: op.Order, Calls: kept}); kept == nil {
			return p.prune(n.Inputs[0], needed)
		}
	case *plan.Aggregate:
		kept, _ := divide(op.Calls, func(c plan.Call) bool { return needed.Has(c.ID) })
		pruned.Op, needed = &plan.Aggregate{Keys: op.Keys, Calls: kept}, nil
	case *plan.Sort:
		for _, key := range op.Keys {
			needed = needed.Union(plan.SetOf(key.Column))
		}
	case *plan.Distinct:
		needed = n.Outputs
	case *plan.Recursive:
		from = op.From
	case *plan.Union:
		union := &plan.Union{Columns: picked(op.Columns, op.Columns, needed)}
		for _, ids := range op.From {
			union.From = append(union.From, picked(ids, op.Columns, needed))
		}
		pruned.Op, from = union, union.From
	case *plan.SharedScan:
		scan := *op
		scan.Columns, scan.From = picked(op.Columns, op.Columns, needed), picked(op.From, op.Columns, needed)
		pruned.Op, p.shared[op.Shared] = &scan, p.shared[op.Shared].Union(plan.SetOf(scan.From...))
	}
	needed, pruned.Inputs = needed.Union(plan.Reads(pruned.Op)), make([]*plan.Node, len(n.Inputs))
	for i, in := range n.Inputs {
		if from != nil {
			needed = plan.SetOf(from[i]...)
		}
		pruned.Inputs[i] = p.prune(in, needed)
	}
	return &pruned
}

// picked returns the entries of list at whose positions columns has one that is needed.
func picked(list, columns []plan.ColumnID, needed plan.ColumnSet) (kept []plan.ColumnID) {
	for i, id := range columns {
		if needed.Has(id) {
			kept = append(kept, list[i])
		}
	}
	return kept
}

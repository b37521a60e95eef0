package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// preparedRead is the path of a cached plan's only scan, if that is the best one for all arguments that leave few rows. That is so if
// comparisons give a whole key, or else one range of the key or of an index, and no other condition is on a column of those. A run then only
// encodes its arguments as keys. If it finds many rows, it chooses a path as any other scan does. A preparedRead is immutable.
type preparedRead struct {
	// read lacks the context and the table, and its filter too if one of rest is open.
	read directRead
	// equal has a comparison for each of the leading parts. others bound the next part, unless those are a whole key.
	parts         []index.Part
	equal, others []plan.Comparison
	point         bool
	// rest has the other conditions.
	rest []*plan.Scalar

	// count bounds the rows that decide the result. If ordering is nil, those are the first by the table's key.
	count    int64
	ordering *ordering
	// sorted says that the rows are in the order of the Sort above, and keyOrder that they must be put in that of the scan.
	sorted, keyOrder bool
	preparedResult
}

// prepareRead returns nil unless the plan, which is a template's, has such a path.
func (x *execution) prepareRead() *preparedRead {
	t, keyOrder := x.onlyScan()
	if t == nil {
		return nil
	}
	out, below := x.outputOf(x.plan.Root, x.plan.Result)
	if out.limit == 0 || t.Wanted != nil && !t.Wanted.Groups.Empty() {
		return nil
	}
	comparisons, rest := plan.Comparisons(t.conditions)
	p := &preparedRead{rest: rest, count: plan.NoLimit, keyOrder: keyOrder}
	r := &restriction{tableScan: t, filter: plan.Condition(typical(comparisons))}
	accesses := r.withIndexes(r.keyAccess(), x.table(t.Table).Indexes())
	a := p.choosePoint(r, accesses, comparisons)
	if a == nil {
		a = p.chooseRange(r, accesses, comparisons, out.wholeOrder(below, t))
	}
	if a == nil {
		return nil
	}
	columns := t.top().Outputs.Union(plan.ColumnsOf(p.rest))
	if p.point && len(p.others) > 0 {
		columns = t.node.Outputs
	}
	// Entries that agree in all their columns are in the order of the key.
	p.keyOrder = p.keyOrder && (a.index == nil || t.Reverse || len(p.equal) < len(a.index.Parts))
	p.read = directRead{tableScan: t, from: a.index, reads: t.layout.positions(columns)}
	p.read.looksUp = a.index != nil && !a.index.Covers(p.read.reads)
	if !slices.ContainsFunc(p.rest, (*plan.Scalar).Open) {
		p.read.filter = plan.Condition(p.rest)
	}
	p.prepareResult(x, out, below)
	return p
}

// onlyScan returns the scan of a plan that reads one table once, and whether its rows may be needed in the order of the key.
func (x *execution) onlyScan() (_ *tableScan, keyOrder bool) {
	var filterNode *plan.Node
	keyOrder = true
	for n := x.plan.Root; len(x.plan.Shared) == 0; n = n.Inputs[0] {
		switch op := n.Op.(type) {
		case *plan.Scan:
			t := x.scanPipeline(n, op, nil).table
			if filterNode != nil && filterNode.Inputs[0] == n {
				t.filterNode, t.conditions = filterNode, filterNode.Op.(*plan.Filter).Conditions
			}
			return t, keyOrder
		case *plan.Filter:
			filterNode = n
		case *plan.Sort, *plan.Aggregate:
			keyOrder = false
		case *plan.Limit, *plan.Distinct:
			keyOrder = true
		case *plan.Compute:
		default:
			return nil, false
		}
	}
	return nil, false
}

// typical returns conditions that restrict the same columns as some comparisons do, and to one value only where all arguments would.
func typical(comparisons []plan.Comparison) (conditions []*plan.Scalar) {
	for _, c := range comparisons {
		op := "="
		if c.Below || c.Above {
			op = "<>"
		}
		v, _ := c.Value.Current().Constant()
		conditions = append(conditions, plan.Must(plan.Apply(op, c.Column, plan.Const(v))))
	}
	return conditions
}

// wholeOrder returns all rows of a scan in the order of the sink, if that sorts them by columns of the scan. Otherwise it returns nil.
func (o *output) wholeOrder(below *plan.Node, t *tableScan) *plan.Wanted {
	if !o.sorts() || o.distinct || below != t.top() {
		return nil
	}
	for _, n := range o.chain {
		sort, ok := n.Op.(*plan.Sort)
		if ok && !slices.ContainsFunc(sort.Keys, func(k plan.SortKey) bool { return !t.node.Outputs.Has(k.Column) }) {
			return &plan.Wanted{By: plan.BySort, Rankings: []plan.Ranking{{Keys: sort.Keys}}, Count: plan.NoLimit}
		}
	}
	return nil
}

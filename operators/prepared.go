package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// preparedRead is the path of a cached plan's only scan, if that is the best one for all arguments that leave few rows: the conditions are
// comparisons that give a whole key, or one range of the key or of an index and nothing more. A run then only encodes its arguments as keys.
// If it finds many rows, it chooses a path as any other scan does. A preparedRead is immutable.
type preparedRead struct {
	// read lacks only the context and the table.
	read directRead
	// equal has a comparison for each of the leading parts. others bound the next part, unless those are a whole key.
	parts         []index.Part
	equal, others []plan.Comparison
	point         bool

	// count bounds the rows that decide the result. If ordering is nil, those are the first by the table's key.
	count    int64
	ordering *ordering
	// sorted says that the rows are in the order of the Sort above, and keyOrder that they must be in that of the scan.
	sorted, keyOrder bool
	preparedResult
}

// prepareRead returns nil unless the plan, which is a template's, has such a path.
func (x *execution) prepareRead() *preparedRead {
	t, keyOrder := x.onlyScan()
	if t == nil {
		return nil
	}
	table := x.table(t.Table).Table
	comparisons, ok := plan.Comparisons(t.conditions)
	if !ok || t.Wanted != nil && !t.Wanted.Groups.Empty() {
		return nil
	}
	out, below := x.outputOf(x.plan.Root, x.plan.Result)
	r := &restriction{tableScan: t, filter: plan.Condition(typical(comparisons))}
	accesses := []access{r.keyAccess()}
	for _, x := range table.Indexes() {
		accesses = append(accesses, r.indexAccess(x))
	}
	p := &preparedRead{count: plan.NoLimit, keyOrder: keyOrder}
	a := p.choose(r, accesses, comparisons, out.wholeOrder(below, t))
	if a == nil || out.limit == 0 {
		return nil
	}
	columns := t.top().Outputs
	if p.point && len(p.others) > 0 {
		columns = t.node.Outputs
	}
	p.read = directRead{tableScan: t, from: a.index, reads: t.layout.positions(columns)}
	p.read.looksUp = a.index != nil && !a.index.Covers(p.read.reads)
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

// choose returns the access to read by, or nil. wholeOrder is the order that would save a sort, if any.
func (p *preparedRead) choose(r *restriction, accesses []access, comparisons []plan.Comparison, wholeOrder *plan.Wanted) *access {
	var exact []access
	for _, a := range accesses {
		switch {
		case !p.split(r, &a, comparisons):
		case p.point:
			return &a
		default:
			exact = append(exact, a)
		}
	}
	if r.Wanted == nil && wholeOrder != nil {
		scan, t := *r.Scan, *r.tableScan
		scan.Wanted, t.Scan = wholeOrder, &scan
		r = &restriction{tableScan: &t, filter: r.filter}
	}
	if r.Wanted != nil {
		if o := r.orderings(exact); len(o) == 1 && o[0].sorted() && onlyLeadingNotNull(r.Wanted.Rankings[0]) {
			p.ordering, p.count, p.sorted = &o[0], r.Wanted.Count, r.Wanted.By == plan.BySort
			return p.chosen(r, &o[0].access, comparisons, p.count <= fewRows)
		}
		if r.Wanted != wholeOrder && r.orderings(accesses) != nil {
			// Whether the order or the range serves better depends on the rows.
			return nil
		}
		if r.Wanted.By == plan.ByLimit {
			p.count = r.Wanted.Count
		}
	}
	if len(exact) == 0 {
		return nil
	}
	reads := r.layout.positions(r.top().Outputs)
	covering := slices.IndexFunc(exact, func(a access) bool { return a.index == nil || a.index.Covers(reads) })
	return p.chosen(r, &exact[max(covering, 0)], comparisons, false)
}

// onlyLeadingNotNull reports whether the only rows that a ranking leaves out are those that an ordering does not read.
func onlyLeadingNotNull(ranking plan.Ranking) bool {
	return ranking.NotNull.Empty() || len(ranking.Keys) == 1 && ranking.NotNull.Within(plan.SetOf(ranking.Keys[0].Column))
}

// chosen returns a, unless nothing suggests that it has few rows.
func (p *preparedRead) chosen(r *restriction, a *access, comparisons []plan.Comparison, limited bool) *access {
	if p.split(r, a, comparisons); len(comparisons) == 0 && !limited {
		return nil
	}
	return a
}

// split divides the comparisons among the parts of an access, and reports whether those give a whole key or exactly one range.
func (p *preparedRead) split(r *restriction, a *access, comparisons []plan.Comparison) bool {
	on := func(part index.Part, c plan.Comparison) bool { return c.Column.Columns.Has(r.id(part.Position)) }
	p.parts, p.equal, p.others = a.order, nil, slices.Clone(comparisons)
	for _, part := range a.parts {
		i := slices.IndexFunc(p.others, func(c plan.Comparison) bool { return on(part, c) && !c.Below && !c.Above })
		if i < 0 {
			break
		}
		p.equal = append(p.equal, p.others[i])
		p.others = slices.Delete(p.others, i, i+1)
	}
	if p.point = len(p.equal) == len(a.parts); p.point {
		return true
	}
	return a.pointParts == len(p.equal) && len(a.bounds) == len(p.equal)+min(len(p.others), 1) &&
		!slices.ContainsFunc(p.others, func(c plan.Comparison) bool { return !on(a.parts[len(p.equal)], c) })
}

package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// filler is the one column of rows that would otherwise have none.
var filler = expr.Const(value.OfBool(true))

// output is the sink that returns rows. It stands for any of these nodes, in this order: a Compute, a Sort, a Distinct and a Limit.
type output struct {
	// exprs has the columns of a partial result. The first width of them are those that DISTINCT compares, or else those that are returned.
	exprs []*expr.Expr
	width int
	// returned lists the columns that were asked for, and picks has their positions in exprs, unless those are just the first ones.
	returned []plan.ColumnID
	picks    []int

	distinct      bool
	order         []sortKey
	limit, offset int64
	chain         []*plan.Node
}

func (o *output) sorts() bool   { return len(o.order) > 0 }
func (o *output) limited() bool { return o.limit != plan.NoLimit || o.offset > 0 }

// wanted returns the number of leading rows that decide the result: the limit plus the offset.
func (o *output) wanted() int64 { return o.limit + min(o.offset, plan.NoLimit-o.limit) }

func (o *output) blocks() bool               { return o.sorts() }
func (o *output) nodes() []*plan.Node        { return o.chain }
func (o *output) partialTypes() []value.Type { return expr.Types(o.exprs) }

// plainOutput returns the sink that only returns some columns.
func (x *execution) plainOutput(columns []plan.ColumnID) *output {
	o := &output{limit: plan.NoLimit, returned: columns}
	o.compile(&x.plan.Columns, columns, nil, nil)
	return o
}

// withoutSort returns the sink for rows that come in its order.
func (o *output) withoutSort() *output {
	sorted := *o
	sorted.exprs, sorted.order = o.exprs[:o.width], nil
	return &sorted
}

// take adds n to the chain and returns its operator and its input, if it is of the type Op. Otherwise it returns nil and n.
func take[Op plan.Operator](o *output, n *plan.Node) (Op, *plan.Node) {
	op, ok := n.Op.(Op)
	if ok {
		o.chain, n = slices.Insert(o.chain, 0, n), n.Inputs[0]
	}
	return op, n
}

// outputOf returns the sink that returns some columns of n, and the node below those that it stands for.
func (x *execution) outputOf(n *plan.Node, columns []plan.ColumnID) (*output, *plan.Node) {
	o := &output{limit: plan.NoLimit, returned: columns}
	limit, n := take[*plan.Limit](o, n)
	distinct, n := take[*plan.Distinct](o, n)
	sort, n := take[*plan.Sort](o, n)
	compute, n := take[*plan.Compute](o, n)
	if limit != nil {
		o.limit, o.offset = limit.Count, limit.Offset
	}
	leading := columns
	if o.distinct = distinct != nil; o.distinct {
		leading, o.picks = distinct.Columns, make([]int, len(columns))
		for i, id := range columns {
			o.picks[i] = slices.Index(leading, id)
		}
	}
	o.compile(&x.plan.Columns, leading, sort, compute)
	return o, n
}

func (o *output) compile(columns *plan.Columns, leading []plan.ColumnID, sort *plan.Sort, compute *plan.Compute) {
	var computed map[plan.ColumnID]*expr.Expr
	if compute != nil {
		computed = make(map[plan.ColumnID]*expr.Expr, len(compute.Columns))
		for _, a := range compute.Columns {
			computed[a.ID] = a.Value.Expr
		}
	}
	add := func(id plan.ColumnID) {
		e := computed[id]
		if e == nil {
			e = columns.Ref(id).Expr
		}
		o.exprs = append(o.exprs, e)
	}
	o.exprs = make([]*expr.Expr, 0, len(leading)+1)
	for _, id := range leading {
		add(id)
	}
	if len(leading) == 0 {
		leading, o.exprs = []plan.ColumnID{noColumn}, append(o.exprs, filler)
	}
	if o.width = len(o.exprs); sort == nil {
		return
	}
	ids := slices.Clone(leading)
	for _, key := range sort.Keys {
		position := slices.Index(ids, key.Column)
		if position < 0 {
			position, ids = len(ids), append(ids, key.Column)
			add(key.Column)
		}
		o.order = append(o.order, sortKey{position, key.Descending, key.NullsFirst})
	}
}

func (o *output) partial(j job, r *running, _ bool) batches {
	start := func() transform {
		p := j.newProjector(o, r.layout)
		r.scan.releaseLater(&p.frame)
		return r.sinkProfile().transform(p.project)
	}
	if t := r.table; t != nil && r.ordered && !o.sorts() && !slices.ContainsFunc(r.stages, func(s stageOf) bool { return s.start != nil }) {
		worker := func() orderedWorker { return orderedWorker{t.newScreen(r.scan), r.filtered(start())} }
		return j.firstRows(o, r.scan.inOrder(newSlicer(t.filter, o.exprs, t.reads), worker))
	}
	switch slicer := newSlicer(nil, o.exprs, r.positionsRead(o.exprs)); {
	case o.sorts():
		return j.firstRows(o, j.sortRows(o, r, slicer))
	case r.table == nil:
		// No worker may read the input ahead, since that could run a part of the query while its caller does something else.
		return j.firstRows(o, apply(slicer.all(r.worker(nil)), start()))
	default:
		return j.firstRows(o, r.scan.inAnyOrder(func(onMorsel func()) batches { return apply(slicer.all(r.worker(onMorsel)), start()) }))
	}
}

// positionsRead returns the positions of the columns that some expressions read.
func (p *pipeline) positionsRead(exprs []*expr.Expr) []int {
	positions := expr.Columns(exprs...)
	for i, id := range positions {
		positions[i] = p.layout.position(plan.ColumnID(id))
	}
	return positions
}

// filtered returns a transform that applies the filters of the scan, and then another transform.
func (r *running) filtered(next transform) transform {
	counters := r.profile.of(r.table.top())
	if !r.table.filters() && counters == nil {
		return next
	}
	f := r.table.layout.frame(r.scan.ctx)
	r.scan.releaseLater(&f)
	filter := counters.transform(r.table.newFilter(&f))
	return func(b *vector.Batch) (*vector.Batch, error) {
		b, err := filter(b)
		if err != nil {
			return nil, err
		}
		counters.add(b)
		return next(b)
	}
}

// firstRows cuts a partial result down to the rows that a LIMIT can need.
func (j job) firstRows(o *output, in batches) batches {
	switch {
	case o.limit == plan.NoLimit:
		return in
	case !o.distinct:
		return limit(in, 0, o.wanted())
	}
	// Once the set has outgrown its memory, the distinct rows cannot be counted, so all remaining rows are passed on.
	seen := j.newRowSet(o.partialTypes()[:o.width])
	return then(limit(seen.whileItFits(in), 0, o.wanted()), func() batches {
		if seen.forget(); seen.outgrown {
			return in
		}
		return nil
	})
}

func (j job) sortRows(o *output, r *running, slicer slicer) batches {
	shared, runs := newThreshold(o), j.newRuns(o.order, o.partialTypes())
	if !o.distinct {
		runs.wanted = o.wanted()
	}
	if id, isColumn := o.exprs[o.order[0].Output].Position(); isColumn && r.table != nil && r.table.node.Outputs.Has(plan.ColumnID(id)) {
		position := r.table.layout.position(plan.ColumnID(id))
		r.scan.mayMatch = func(s vector.Summary) bool { return shared.mayMatch(s.Column(position)) && r.table.mayMatch(s) }
		if o.limit != plan.NoLimit {
			r.scan.mayEnter = func(m vector.Morsel) bool { return shared.mayEnter(m, position, r.table.reads) }
		}
	}
	if err := newCrew(r, slicer, func() *sorter { return newSorter(o, r.layout, shared, runs) }).run(); err != nil {
		return failure(err)
	}
	return r.sinkProfile().timed(runs.merge())
}

func (o *output) merge(j job, in *partials) batches {
	if o.sorts() {
		return j.mergeSorted(o, in)
	}
	return concat(in.next)
}

func (o *output) finish(j job, rows batches) batches {
	if o.distinct {
		rows = j.distinct(o.partialTypes()[:o.width], rows)
	}
	if o.limited() {
		rows = limit(rows, o.offset, o.limit)
	}
	if o.picks == nil && o.width == len(o.exprs) {
		return rows
	}
	return apply(rows, func(b *vector.Batch) (*vector.Batch, error) {
		picked := &vector.Batch{Len: b.Len, Columns: b.Columns[:o.width], Live: b.Live}
		if o.picks != nil {
			picked.Columns = make([]vector.Vector, len(o.picks))
			for i, position := range o.picks {
				picked.Columns[i] = b.Columns[position]
			}
		}
		if len(picked.Columns) == 0 {
			picked.Columns = []vector.Vector{vector.Repeat(filler.Type, value.OfBool(true), b.Len)}
		}
		return picked, nil
	})
}

func (j job) mergeSorted(o *output, in *partials) batches {
	if err := in.openUpTo(2); err != nil {
		return failure(err)
	}
	if len(in.opened) < 2 {
		// A single partial result is already sorted, and need not be spilled a second time.
		return concat(in.next)
	}
	runs := j.newRuns(o.order, o.partialTypes())
	for run := in.next(); run != nil; run = in.next() {
		if err := runs.add(run); err != nil {
			return failure(err)
		}
	}
	return runs.merge()
}

package operators

import (
	"cmp"
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// tableScan is the start of a pipeline that reads a table: the scan, the filter on top of it, and the key filters of the joins above.
type tableScan struct {
	*plan.Scan
	node *plan.Node
	// filterNode is nil if there are no conditions.
	filterNode *plan.Node
	conditions []*plan.Scalar
	keyFilters keyFilters
	layout     layout

	// fragmentKeys is what a fragment reads.
	fragmentKeys key.Ranges
	// These are set by compile. columns has those that are read, and reads their positions.
	filter  *expr.Expr
	columns plan.ColumnSet
	reads   []int
}

func (x *execution) scanPipeline(n *plan.Node, op *plan.Scan, filters keyFilters) *pipeline {
	t := &tableScan{Scan: op, node: n, keyFilters: filters, layout: expr.PositionsFrom(int(op.First), len(op.Table.Columns))}
	return &pipeline{table: t, layout: t.layout}
}

func (t *tableScan) id(position int) plan.ColumnID { return t.First + plan.ColumnID(position) }

// findRows chooses the path of a pipeline that starts with a table. If that needs no fragment, the pipeline then starts with the rows.
// It reports whether those are in the order of the Sort that the pipeline ends in.
func (x *execution) findRows(p *pipeline, ordered bool) (sorted bool, _ error) {
	if r := x.read; r != nil {
		p.table, p.input, p.serial = nil, replay(r.input()), ordered || r.sorted
		return r.sorted, nil
	}
	t, filter := p.table, plan.Condition(p.table.conditions)
	path, err := x.choosePath(t, filter, ordered)
	if err != nil {
		return false, err
	}
	counters := x.profile.of(t.top())
	if counters != nil {
		counters.path = path
	}
	switch {
	case path.direct:
		p.table, p.input, p.serial = nil, counters.count(replay(path.rows)), ordered || path.sorted
	case path.covering != nil:
		rows, err := x.coveredRows(t, path.covering, filter)
		p.table, p.input = nil, counters.count(rows)
		return false, err
	default:
		t.compile(&path.byKey, filter)
		t.fragmentKeys = path.keys()
		if w := t.Wanted; w != nil && w.By == plan.BySort && !ordered && !x.table(t.Table).Distributed() {
			// Times and counters rise with the key, so from the end a top-N of the greatest soon has a threshold that skips leaves.
			scan := *t.Scan
			scan.Reverse, t.Scan = len(w.Rankings[0].Keys) > 0 && w.Rankings[0].Keys[0].Descending, &scan
		}
	}
	return path.sorted, nil
}

// coveredRows returns the rows of a scan from the entries of an index that has all their columns.
func (x *execution) coveredRows(t *tableScan, a *access, filter *expr.Expr) (batches, error) {
	entries, err := x.table(t.Table).Scan(a.index, backend.ScanOf(a.keys, false))
	if err != nil {
		return nil, err
	}
	x.closers = append(x.closers, entries.Close)
	rows := apply(entries.Next, func(b *vector.Batch) (*vector.Batch, error) { return a.index.RowsOf(b), nil })
	if t.compile(a, filter); t.filter == nil {
		return rows, nil
	}
	return apply(t.filterStage(x.ctx, rows), func(b *vector.Batch) (*vector.Batch, error) {
		return &vector.Batch{Len: b.Len, Columns: b.Columns, Live: slices.Clone(b.Live)}, nil
	}), nil
}

// compile sets the filter, which is nil if the keys that are read guarantee the conditions.
func (t *tableScan) compile(a *access, filter *expr.Expr) {
	if t.columns = t.node.Outputs; a.guarantees(t, filter) {
		filter = nil
	}
	if t.filter = filter; filter == nil && t.filterNode != nil {
		t.columns, t.conditions = t.filterNode.Outputs, nil
	}
	t.reads = t.layout.positions(t.columns)
}

// mayMatch reports whether a row within some statistics can pass the filters.
func (t *tableScan) mayMatch(stats vector.Summary) bool {
	for _, f := range t.keyFilters {
		if !f.mayMatch(stats.Column(t.layout.position(f.Column))) {
			return false
		}
	}
	return t.filter.MayMatch(stats, int(t.First))
}

func (t *tableScan) filters() bool { return t.filter != nil || len(t.keyFilters) > 0 }

// newFilter returns one worker's transform for the filters. Its result is valid until its next call, or until f is released.
func (t *tableScan) newFilter(f *expr.Frame) transform {
	out, sieves := new(vector.Batch), make([]sieve, len(t.keyFilters))
	for i, filter := range t.keyFilters {
		sieves[i] = sieve{keySet: filter.keySet, position: t.layout.position(filter.Column)}
	}
	return func(b *vector.Batch) (*vector.Batch, error) {
		f.Load(b)
		err := f.Filter(t.filter)
		siftAll(sieves, b, f.Rows)
		*out = vector.Batch{Len: b.Len, Columns: b.Columns, Live: f.Rows}
		return out, err
	}
}

// filterStage is the first stage of the pipeline.
func (t *tableScan) filterStage(ctx context.Context, in batches) batches {
	if !t.filters() {
		return in
	}
	f := t.layout.frame(ctx)
	return withFrame(&f, apply(newSlicer(t.filter, nil, t.reads).all(in), t.newFilter(&f)))
}

// top returns the node whose rows the scan returns.
func (t *tableScan) top() *plan.Node { return cmp.Or(t.filterNode, t.node) }

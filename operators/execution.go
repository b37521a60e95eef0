package operators

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// execution runs the nodes of a plan. A query has one, and each step of a recursion has another, so that its resources end with it.
//
// Only one goroutine at a time calls it, and only while the query's caller waits. The workers that run ahead touch nothing but their scan.
type execution struct {
	*query
	ctx context.Context
	// root is the execution of the whole query.
	root *execution
	// work has the work table of each Recursive around this step, and stepSpools the shared subplans that read one.
	work       map[plan.ColumnID]*spool
	stepSpools map[int]*spool
	closers    []func()
}

func (q *query) newExecution(ctx context.Context) *execution {
	q.whole = execution{query: q, ctx: wait.WithTurns(ctx), root: &q.whole}
	return &q.whole
}

// close stops every worker, and releases all memory and files. The last resource to be opened is the first to be closed.
func (x *execution) close() {
	for _, closer := range slices.Backward(x.closers) {
		closer()
	}
	x.closers = nil
}

// newJob returns the resources for one operator, which close releases at the latest.
func (x *execution) newJob(n *plan.Node) job {
	j := job{x.ctx, x.space.Lease(x.ctx)}
	x.profile.of(n).watch(j.Lease)
	x.closers = append(x.closers, j.Close)
	return j
}

// demand is what the operators above a node ask of its rows.
type demand struct {
	// ordered says that the rows must keep the order of a scan. That of a Sort is always kept.
	ordered bool
	// filters may be used to drop rows that will find no partner in a join.
	filters keyFilters
}

// open returns the rows of a node, as batches of the listed columns that never become invalid. If none is listed, they have a filler.
func (x *execution) open(n *plan.Node, columns []plan.ColumnID, d demand) (batches, error) {
	out, below := x.outputOf(n, columns)
	if out.limit == 0 {
		return noBatches, nil
	}
	d.filters = d.filters.through(out)
	switch {
	case out.sorts():
		d.ordered = false
	case out.limited():
		d.ordered = true
	}
	p, err := x.pipeline(below, d)
	if err != nil {
		return nil, err
	}
	return x.run(p, out, d.ordered)
}

// later is open, but does nothing until the rows are first read.
func (x *execution) later(n *plan.Node, columns []plan.ColumnID, d demand) batches {
	return lazy(func() (batches, error) { return x.open(n, columns, d) })
}

// pipeline returns the pipeline that ends with a node. It runs the sides that the joins in it build their hash tables from.
func (x *execution) pipeline(n *plan.Node, d demand) (p *pipeline, err error) {
	if err := x.ctx.Err(); err != nil {
		return nil, err
	}
	switch op := n.Op.(type) {
	case *plan.Scan:
		return x.scanPipeline(n, op, d.filters), nil
	case *plan.Filter:
		return x.extend(n, d)
	case *plan.Compute:
		d.filters = d.filters.assigned(op.Columns, n.Inputs[0].Outputs)
		return x.extend(n, d)
	case *plan.Join:
		return x.join(n, op, d.filters)
	case *plan.Aggregate:
		return x.aggregate(n, op, d.filters)
	case *plan.Union:
		return x.union(n, op, d)
	case *plan.Window:
		return x.window(n, op, d.filters)
	case *plan.Values:
		return x.streamPipeline(n, replay(slices.Clone(op.Rows)), op.Columns, true), nil
	case *plan.Series:
		return x.streamPipeline(n, series(*op), []plan.ColumnID{op.Column}, false), nil
	case *plan.SharedScan:
		return x.sharedScan(n, op)
	case *plan.WorkScan:
		return x.streamPipeline(n, x.work[op.Recursion].replay(), op.Columns, false), nil
	case *plan.Recursive:
		return x.streamPipeline(n, x.recurse(n, op), op.Columns, true), nil
	}
	// The node is a Sort, a Distinct or a Limit, which end a pipeline.
	columns := n.Outputs.IDs()
	rows, err := x.open(n, columns, d)
	return x.streamPipeline(nil, rows, columns, true), err
}

// extend adds a Filter or a Compute to the pipeline of its input.
func (x *execution) extend(n *plan.Node, d demand) (*pipeline, error) {
	in := n.Inputs[0]
	p, err := x.pipeline(in, d)
	if err != nil {
		return nil, err
	}
	filter, isFilter := n.Op.(*plan.Filter)
	if _, onScan := in.Op.(*plan.Scan); isFilter && onScan {
		p.table.filterNode, p.table.conditions = n, filter.Conditions
		return p, nil
	}
	if d.ordered && p.table != nil && len(p.held) == 0 {
		// A scan that keeps its order runs no stages. A join has given that order up.
		if p, err = x.cut(p, in, true); err != nil {
			return nil, err
		}
	}
	if isFilter {
		p.add(n, filterStage(plan.Condition(filter.Conditions), p.layout, in.Outputs), p.layout)
	} else {
		p.addCompute(n, x.plan.Columns.Len())
	}
	return p, nil
}

// cut runs a pipeline, which ends with the node n, and returns a new one that starts with its rows where the transaction is.
func (x *execution) cut(p *pipeline, n *plan.Node, ordered bool) (*pipeline, error) {
	columns := n.Outputs.IDs()
	rows, err := x.run(p, x.plainOutput(columns), ordered)
	return x.streamPipeline(nil, rows, columns, ordered), err
}

func (x *execution) aggregate(n *plan.Node, op *plan.Aggregate, filters keyFilters) (*pipeline, error) {
	p, err := x.pipeline(n.Inputs[0], demand{filters: filters.assigned(op.Keys, nil)})
	if err != nil {
		return nil, err
	}
	g, err := x.groupingOf(n, op)
	if err != nil {
		return nil, err
	}
	groups, err := x.run(p, g, false)
	return &pipeline{input: groups, layout: g.results}, err
}

func (x *execution) union(n *plan.Node, op *plan.Union, d demand) (*pipeline, error) {
	demandOf := func(i int) demand { return demand{d.ordered, d.filters.renamed(op.Columns, op.From[i])} }
	if len(n.Inputs) == 1 {
		p, err := x.pipeline(n.Inputs[0], demandOf(0))
		if err == nil {
			p.add(n, nil, p.layout.renamed(op.From[0], op.Columns, x.plan.Columns.Len()))
		}
		return p, err
	}
	opened := 0
	rows := concat(func() batches {
		if opened++; opened > len(n.Inputs) {
			return nil
		}
		return x.later(n.Inputs[opened-1], op.From[opened-1], demandOf(opened-1))
	})
	return x.streamPipeline(n, rows, op.Columns, d.ordered), nil
}

// typesOf returns the types of the batches that open returns for some columns.
func (x *execution) typesOf(columns []plan.ColumnID) []value.Type {
	if len(columns) == 0 {
		return []value.Type{filler.Type}
	}
	return x.plan.Columns.Types(columns)
}

func series(op plan.Series) batches {
	return func() (*vector.Batch, error) {
		if op.Count == 0 {
			return nil, nil
		}
		numbers := make([]int64, min(op.Count, batchRows))
		for i := range numbers {
			numbers[i], op.Start = op.Start, op.Start+op.Step
		}
		op.Count -= int64(len(numbers))
		return &vector.Batch{Len: len(numbers), Columns: []vector.Vector{{Type: numberType, Len: len(numbers), Ints: numbers}}}, nil
	}
}

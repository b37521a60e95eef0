package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// pipeline is a source of rows, and the operators that they pass without being held. Each worker runs all of it on its share of the rows.
type pipeline struct {
	// The rows come from one of these. serial says that input has an order which sharing it among workers would lose.
	table       *tableScan
	repartition *repartition
	input       batches
	serial      bool

	stages []stageOf
	layout layout
	// held has the hash tables of the joins among the stages.
	held []*hashTable
}

// stage starts an operator for one worker. A batch that it takes or returns is valid only until the next one is asked for.
type stage func(ctx context.Context, in batches) batches

// stageOf is the stage for a node. start is nil if the node only renames columns, and table is set for a join.
type stageOf struct {
	node  *plan.Node
	start stage
	table *hashTable
}

// streamPipeline returns a pipeline that starts with batches of the listed columns. They are the rows of n, unless that is nil.
func (x *execution) streamPipeline(n *plan.Node, rows batches, columns []plan.ColumnID, serial bool) *pipeline {
	return &pipeline{input: x.profile.of(n).count(rows), layout: layoutOf(columns, x.plan.Columns.Len()), serial: serial}
}

func (p *pipeline) add(n *plan.Node, start stage, result layout) {
	p.stages, p.layout = append(p.stages, stageOf{node: n, start: start}), result
}

// filterStage drops the rows for which a condition is not true. Its batches have some columns in a layout.
func filterStage(condition *expr.Expr, l layout, columns plan.ColumnSet) stage {
	slicer := newSlicer(condition, nil, l.positions(columns))
	return func(ctx context.Context, in batches) batches {
		f, out := l.frame(ctx), new(vector.Batch)
		return withFrame(&f, apply(slicer.all(in), func(b *vector.Batch) (*vector.Batch, error) {
			f.Load(b)
			err := f.Filter(condition)
			*out = vector.Batch{Len: b.Len, Columns: b.Columns, Live: f.Rows}
			return out, err
		}))
	}
}

// addCompute adds the stage for a Compute, in a plan of so many columns.
func (p *pipeline) addCompute(n *plan.Node, count int) {
	in, assignments := p.layout, n.Op.(*plan.Compute).Columns
	passed := n.Outputs.Intersect(n.Inputs[0].Outputs)
	columns, positions := passed.IDs(), in.positions(passed)
	var exprs []*expr.Expr
	for _, a := range assignments {
		columns, exprs = append(columns, a.ID), append(exprs, a.Value.Expr)
	}
	slicer := newSlicer(nil, exprs, in.positions(n.Inputs[0].Outputs))
	p.add(n, func(ctx context.Context, rows batches) batches {
		f, out := in.frame(ctx), &vector.Batch{Columns: make([]vector.Vector, len(columns))}
		var computed []*vector.Vector
		return withFrame(&f, apply(slicer.all(rows), func(b *vector.Batch) (_ *vector.Batch, err error) {
			f.Load(b)
			f.Compact(0.75)
			if computed, err = f.EvalAll(computed[:0], exprs); err != nil {
				return nil, err
			}
			for i, position := range positions {
				out.Columns[i] = *f.Column(position)
			}
			for i, v := range computed {
				out.Columns[len(positions)+i] = *v
			}
			out.Len, out.Live = f.Len, f.Rows
			return out, nil
		}))
	}, layoutOf(columns, count))
}

// withFrame returns the batches of in, and releases the memory of a frame when they have ended.
func withFrame(f *expr.Frame, in batches) batches {
	return func() (*vector.Batch, error) {
		b, err := in()
		if b == nil {
			f.Release()
		}
		return b, err
	}
}

// releaseTables frees the hash tables. No worker may be running.
func (p *pipeline) releaseTables() {
	for _, table := range p.held {
		table.release()
	}
	p.held = nil
}

package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// run runs a pipeline into a sink, and returns the sink's result.
func (x *execution) run(p *pipeline, s sink, ordered bool) (batches, error) {
	if p.table != nil {
		sorted, err := x.findRows(p, ordered)
		if err != nil {
			return nil, err
		}
		if sorted {
			s = s.(*output).withoutSort()
		}
	}
	if o, ok := s.(*output); ok && p.input != nil && !o.sorts() && !o.distinct && len(p.held) == 0 && x.profile == nil {
		return x.runInPlace(p, o), nil
	}
	r := &sinkRun{Fragment: Fragment{pipeline: p, sink: s, ordered: ordered, columns: &x.plan.Columns, profile: x.profile}}
	if err := r.prepare(x); err != nil {
		return nil, err
	}
	x.closers = append(x.closers, r.close)
	if nodes := s.nodes(); x.profile != nil && len(nodes) > 0 {
		return x.profile.of(nodes[len(nodes)-1]).count(r.sinkProfile().timed(r.next)), nil
	}
	return r.next, nil
}

// sinkRun is a fragment as the transaction's node sees it, from its start until its result has been read.
type sinkRun struct {
	Fragment
	job job
	// If the rows come from another operator, there is a single partial result, which local computes. Otherwise partials has them.
	local    running
	partials partials
	result   batches
}

func (r *sinkRun) prepare(x *execution) (err error) {
	ctx := x.ctx
	switch {
	case r.input != nil:
		r.local = running{&r.Fragment, newScan(ctx, streamSource(r.input), nil)}
		ctx = r.local.scan.ctx
	case r.repartition != nil:
		r.partials.source, err = x.storage.RunSlices(&r.Fragment)
	default:
		r.partials.source, err = x.table(r.table.Table).Run(&r.Fragment, r.table.fragmentKeys)
	}
	if err != nil {
		return err
	}
	r.partials.fragment, r.partials.more, r.partials.waited = &r.Fragment, r.input == nil, r.sinkProfile()
	r.job = job{ctx, x.space.Lease(ctx)}
	r.sinkProfile().watch(r.job.Lease)
	return nil
}

func (r *sinkRun) next() (*vector.Batch, error) {
	if r.result == nil {
		r.result = r.start()
	}
	b, err := r.result()
	switch {
	case err != nil:
	case b == nil:
		r.close()
		r.result = noBatches
	case r.sink.blocks():
		// The hash tables are done with, and the operators above may need their memory.
		r.releaseTables()
	}
	return b, err
}

func (r *sinkRun) start() batches {
	if r.input == nil {
		return r.sink.finish(r.job, r.sink.merge(r.job, &r.partials))
	}
	partial := lazy(func() (batches, error) { return r.sink.partial(r.job, &r.local, true), nil })
	return r.sink.finish(r.job, r.sinkProfile().excluding(r.local.scan.withCause(partial)))
}

// close may be called more than once.
func (r *sinkRun) close() {
	if r.input != nil {
		r.local.scan.close()
	}
	r.partials.close()
	r.releaseTables()
	r.job.Close()
}

// runInPlace is run for a pipeline that holds nothing and has one worker in any case, which needs no fragment.
func (x *execution) runInPlace(p *pipeline, o *output) batches {
	rows := apply(p.input, func(b *vector.Batch) (*vector.Batch, error) { return b, wait.Yield(x.ctx) })
	for _, s := range p.stages {
		if s.start != nil {
			rows = s.start(x.ctx, rows)
		}
	}
	if len(p.stages) == 0 && !slices.ContainsFunc(o.exprs, isComputed) {
		rows = apply(rows, func(b *vector.Batch) (*vector.Batch, error) { return pickColumns(b, o.exprs, p.layout), nil })
	} else {
		out := job{ctx: x.ctx}.newProjector(o, p.layout)
		out.shares = len(p.stages) == 0
		rows = withFrame(&out.frame, apply(newSlicer(nil, o.exprs, p.positionsRead(o.exprs)).all(rows), out.project))
	}
	if o.limited() {
		return limit(rows, o.offset, o.limit)
	}
	return rows
}

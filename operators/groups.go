package operators

import (
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// grouper is an aggregator with its memory grant.
type grouper struct {
	*aggregate.Aggregator
	grant *tempfile.Grant
	frame expr.Frame
}

func (j job) newGrouper(spec *aggregate.Spec) *grouper {
	return j.grouperOf(aggregate.New(spec, j.Share()))
}

func (j job) grouperOf(a *aggregate.Aggregator) *grouper {
	return &grouper{Aggregator: a, grant: j.Grant(), frame: expr.NewFrame(j.ctx)}
}

func (g *grouper) merge(partial *vector.Batch) error { return g.Merge(&g.frame, partial) }

// emit returns the groups in the given form, and releases them once they have been read.
func (g *grouper) emit(form func(*aggregate.Aggregator) batches) batches {
	g.ReleaseIndexes()
	g.grant.Set(g.Size())
	out := form(g.Aggregator)
	g.Aggregator = nil
	g.frame.Release()
	return releasing(g.grant, out)
}

// drop releases a grouper that has been flushed.
func (g *grouper) drop() {
	g.ReleaseIndexes()
	g.Aggregator = nil
	g.frame.Release()
	g.grant.Set(0)
}

// rowGrouper is a worker that aggregates. When its memory is full, it flushes its groups to partitions, or without those pauses its crew.
type rowGrouper struct {
	*grouper
	partitions *partitions
	paused     *atomic.Bool
}

func (g rowGrouper) consume(b *vector.Batch) error {
	g.frame.Load(b)
	err := g.Consume(&g.frame)
	switch full := !g.grant.Grow(g.Size()); {
	case err == nil && g.partitions != nil && (full || g.WantsFlush() && !g.partitions.repeats.Load()):
		return g.partitions.flush(g.grouper)
	case full:
		g.paused.Store(true)
	}
	return err
}

func (g rowGrouper) finish() error { return nil }

// grouping is the sink for an Aggregate.
type grouping struct {
	node *plan.Node
	spec *aggregate.Spec
	// results is the layout of the merged groups.
	results layout
}

func (x *execution) groupingOf(n *plan.Node, op *plan.Aggregate) (*grouping, error) {
	g := &grouping{n, new(aggregate.Spec), make(layout, x.plan.Columns.Len())}
	for i, key := range op.Keys {
		g.spec.Keys, g.results[key.ID] = append(g.spec.Keys, key.Value.Expr), int32(i)
	}
	for _, c := range op.Calls {
		position, err := g.spec.Add(c.Aggregate())
		if g.results[c.ID] = int32(position); err != nil {
			return nil, err
		}
	}
	if len(op.Keys)+len(op.Calls) > 0 {
		return g, nil
	}
	// A partial result needs a column.
	_, err := g.spec.Add(aggregate.Call{Name: "count"})
	return g, err
}

func (g *grouping) blocks() bool               { return true }
func (g *grouping) nodes() []*plan.Node        { return []*plan.Node{g.node} }
func (g *grouping) partialTypes() []value.Type { return g.spec.PartialTypes() }

// partial needs no disk: a partial result may repeat a group, so workers whose memory is full emit their groups and start again. If final
// is set, it returns the final result instead, which saves a merge when all groups fit.
func (g *grouping) partial(j job, r *running, final bool) batches {
	// A sum and its count have one input, which is computed once.
	inputs := slices.Compact(g.spec.Inputs())
	var c *crew[rowGrouper]
	var flushed *partitions
	if final && !g.spec.Holistic() && len(g.spec.Identity()) > 0 {
		flushed = &partitions{job: j, spec: g.spec}
	}
	c = newCrew(r, newSlicer(nil, inputs, r.positionsRead(inputs)), func() rowGrouper {
		w := rowGrouper{j.newGrouper(g.spec), flushed, &c.paused}
		w.frame.Positions = r.layout
		return w
	})
	run := func() error {
		for _, w := range c.workers {
			w.consumer.Aggregator = aggregate.New(g.spec, j.Share())
		}
		return c.run()
	}
	if err := run(); err != nil {
		return failure(err)
	}
	if final && c.done() {
		if result := j.finishWorkers(c); result != nil {
			return result
		}
	}
	emitted := 0
	// next returns a worker into which as many others as fit have been merged, or nil at the end.
	next := func() (_ *grouper, err error) {
		if emitted == len(c.workers) {
			if c.done() {
				return nil, nil
			}
			if err = run(); err != nil {
				return nil, err
			}
			emitted = 0
		}
		defer r.sinkProfile().since(r.sinkProfile().now(), 1)
		first := c.workers[emitted].consumer
		for emitted++; err == nil && emitted < len(c.workers) && first.grant.Grow(first.Size()+c.workers[emitted].consumer.Size()); emitted++ {
			other := c.workers[emitted].consumer
			first.Expect(other.Aggregator)
			err = drain(j.ctx, other.emit((*aggregate.Aggregator).Partial), first.merge)
		}
		return first.grouper, err
	}
	first, err := next()
	if err != nil {
		return failure(err)
	}
	if final && c.done() && emitted == len(c.workers) {
		return first.emit((*aggregate.Aggregator).Result)
	}
	partial := then(first.emit((*aggregate.Aggregator).Partial), func() batches {
		return concat(func() batches {
			switch worker, err := next(); {
			case err != nil:
				return failure(err)
			case worker == nil:
				return nil
			default:
				return worker.emit((*aggregate.Aggregator).Partial)
			}
		})
	})
	if final {
		return j.mergeGroups(g.spec, partial)
	}
	return partial
}

// finishWorkers returns the final result of a crew that has seen all rows, or nil if its groups are better merged.
func (j job) finishWorkers(c *crew[rowGrouper]) batches {
	defer c.sinkProfile().since(c.sinkProfile().now(), 1)
	if p := c.workers[0].consumer.partitions; p != nil && p.key != nil {
		err := wait.Parallel(j.ctx, len(c.workers), func(i int) error {
			g := c.workers[i].consumer.grouper
			defer g.drop()
			return p.flush(g)
		})
		if err != nil {
			return failure(err)
		}
		return c.sinkProfile().timed(p.merge())
	}
	var workers []*aggregate.Aggregator
	for _, w := range c.workers {
		workers = append(workers, w.consumer.Aggregator)
	}
	result, err := aggregate.Finish(j.ctx, workers, c.workers[0].consumer.grant.Grow)
	if err != nil {
		return failure(err)
	}
	for i := 0; i < len(workers) && result != nil; i++ {
		result = c.workers[i].consumer.emit(func(*aggregate.Aggregator) batches { return result })
	}
	return result
}

func (g *grouping) merge(j job, in *partials) batches {
	if err := in.openUpTo(2); err != nil {
		return failure(err)
	}
	if len(in.opened) == 1 {
		if local, ok := in.opened[0].(*partialStream); ok {
			local.final = true
			return concat(in.next)
		}
	}
	return j.mergeGroups(g.spec, concat(in.next))
}

func (g *grouping) finish(_ job, rows batches) batches { return rows }

package operators

import (
	"github.com/kivi-engine/kivi/internal/base/vector"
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
	return &grouper{Aggregator: aggregate.New(spec, j.Share()), grant: j.Grant(), frame: expr.NewFrame(j.ctx)}
}

func (g *grouper) merge(partial *vector.Batch) error { return g.Merge(&g.frame, partial) }

// emit returns the groups in the given form, and releases them once they have been read.
func (g *grouper) emit(form func(*aggregate.Aggregator) batches) batches {
	g.grant.Set(g.Size())
	out := form(g.Aggregator)
	g.Aggregator = nil
	g.frame.Release()
	return releasing(g.grant, out)
}

// rowGrouper is a worker that aggregates. It pauses its scan when its memory is full.
type rowGrouper struct {
	*grouper
	filter *expr.Expr
	scan   *scan
}

func (g rowGrouper) consume(b *vector.Batch) error {
	g.frame.Load(b)
	err := g.frame.Filter(g.filter)
	if err == nil {
		err = g.Consume(&g.frame)
	}
	if !g.grant.Grow(g.Size()) {
		g.scan.paused.Store(true)
	}
	return err
}

func (g rowGrouper) finish() error { return nil }

// aggregateRows returns the partial result of an aggregation. It needs no disk: a partial result may repeat a group, so workers whose
// memory is full emit their groups and start again. If final is set, it returns the final result instead, which saves a merge when all
// groups fit.
func (j job) aggregateRows(q *plan.Plan, s *scan, final bool) batches {
	var workers []rowGrouper
	start := func() rowGrouper { return rowGrouper{j.newGrouper(q.Aggregation), q.Filter, s} }
	emitted := 0
	// next returns a worker into which as many others as fit have been merged, or nil at the end.
	next := func() (_ *grouper, err error) {
		if emitted == len(workers) {
			if s.done() {
				return nil, nil
			}
			for _, w := range workers {
				w.Aggregator = aggregate.New(q.Aggregation, j.Share())
			}
			if workers, err = consumeAll(s, start, workers...); err != nil {
				return nil, err
			}
			emitted = 0
		}
		first := workers[emitted]
		for emitted++; err == nil && emitted < len(workers) && first.grant.Grow(first.Size()+workers[emitted].Size()); emitted++ {
			err = drain(j.ctx, workers[emitted].emit((*aggregate.Aggregator).Partial), first.merge)
		}
		return first.grouper, err
	}
	first, err := next()
	if err != nil {
		return failure(err)
	}
	if final && s.done() && emitted == len(workers) {
		return first.emit((*aggregate.Aggregator).Result)
	}
	partial := then(first.emit((*aggregate.Aggregator).Partial), func() batches {
		return concat(func() batches {
			switch g, err := next(); {
			case err != nil:
				return failure(err)
			case g == nil:
				return nil
			default:
				return g.emit((*aggregate.Aggregator).Partial)
			}
		})
	})
	if final {
		return j.mergeGroups(q.Aggregation, partial)
	}
	return partial
}

// mergeGroups merges partial results, and returns each group's final result.
func (j job) mergeGroups(spec *aggregate.Spec, in batches) batches {
	result := (*aggregate.Aggregator).Result
	return j.mergeInMemory(spec, in, result, func(all batches) batches {
		withoutDistinct := spec.WithoutDistinct()
		if withoutDistinct == nil {
			return j.mergeOnDisk(spec, all, result, 0)
		}
		// One group may have more DISTINCT values than fit in memory. So the buckets are chosen by those values too, and the aggregates of
		// the buckets are merged in a second step.
		return j.mergeGroups(withoutDistinct, j.mergeOnDisk(spec, all, (*aggregate.Aggregator).PartialWithoutDistinct, 0))
	})
}

// mergeInMemory merges a partial result, and returns the groups in the given form. If they do not fit, it passes a partial result that is
// equivalent to all of in to overflow, and returns that function's result.
func (j job) mergeInMemory(spec *aggregate.Spec, in batches, form func(*aggregate.Aggregator) batches, overflow func(batches) batches) batches {
	g := j.newGrouper(spec)
	for merged := false; j.ctx.Err() == nil; merged = true {
		b, err := in()
		switch {
		case err != nil:
			return failure(err)
		case b == nil:
			return g.emit(form)
		case b.Rows() == 0:
			continue
		case !merged || g.grant.Grow(g.Size()):
		case !g.Divisible():
			if err := g.Oversized(); err != nil {
				return failure(err)
			}
		default:
			rest := then(replay([]*vector.Batch{b}), func() batches { return in })
			return overflow(then(g.emit((*aggregate.Aggregator).Partial), func() batches { return rest }))
		}
		if err := g.merge(b); err != nil {
			return failure(err)
		}
	}
	return failure(j.ctx.Err())
}

// mergeOnDisk partitions a partial result into buckets, and merges one bucket at a time. A bucket that is still too large is partitioned
// again. A frequent key does no harm, since its rows merge into one.
func (j job) mergeOnDisk(spec *aggregate.Spec, in batches, form func(*aggregate.Aggregator) batches, round int) batches {
	buckets, err := j.spillToBuckets(in, spec.PartialTypes(), spec.Identity(), round)
	if err != nil {
		return failure(err)
	}
	return concat(func() batches {
		if len(buckets) == 0 {
			return nil
		}
		bucket := buckets[0]
		buckets = buckets[1:]
		return j.mergeInMemory(spec, bucket.Next, form, func(all batches) batches { return j.mergeOnDisk(spec, all, form, round+1) })
	})
}

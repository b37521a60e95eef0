package operators

import (
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// grouper is an aggregator and its memory.
type grouper struct {
	*aggregate.Aggregator
	grant *tempfile.Grant
	frame expr.Frame
}

func (j job) newGrouper(spec *aggregate.Spec) *grouper {
	return &grouper{Aggregator: aggregate.New(spec, j.Share()), grant: j.Grant(), frame: expr.NewFrame(j.ctx)}
}

func (g *grouper) merge(partial *vector.Batch) error { return g.Merge(&g.frame, partial) }

// giveUp gives the groups in some form, and lets go of them.
func (g *grouper) giveUp(form func(*aggregate.Aggregator) batches) batches {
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

// aggregateRows needs no disk: a partial result may have a group many times, so
// workers that are full hand over what they have and start afresh.
// It gives the final result instead if alone is set, which saves a merge when all groups fit.
func (j job) aggregateRows(q *plan.Plan, s *scan, alone bool) batches {
	var workers []rowGrouper
	start := func() rowGrouper { return rowGrouper{j.newGrouper(q.Aggregation), q.Filter, s} }
	handedOver := 0
	// next returns a worker that has taken in as many of the others as fit, or nil at the end.
	next := func() (_ *grouper, err error) {
		if handedOver == len(workers) {
			if s.done() {
				return nil, nil
			}
			for _, w := range workers {
				w.Aggregator = aggregate.New(q.Aggregation, j.Share())
			}
			if workers, err = consumeAll(s, start, workers...); err != nil {
				return nil, err
			}
			handedOver = 0
		}
		first := workers[handedOver]
		for handedOver++; err == nil && handedOver < len(workers) && first.grant.Grow(first.Size()+workers[handedOver].Size()); handedOver++ {
			err = drain(j.ctx, workers[handedOver].giveUp((*aggregate.Aggregator).Partial), first.merge)
		}
		return first.grouper, err
	}
	first, err := next()
	if err != nil {
		return failure(err)
	}
	if alone && s.done() && handedOver == len(workers) {
		return first.giveUp((*aggregate.Aggregator).Result)
	}
	partial := then(first.giveUp((*aggregate.Aggregator).Partial), func() batches {
		return concat(func() batches {
			switch g, err := next(); {
			case err != nil:
				return failure(err)
			case g == nil:
				return nil
			default:
				return g.giveUp((*aggregate.Aggregator).Partial)
			}
		})
	})
	if alone {
		return j.mergeGroups(q.Aggregation, partial)
	}
	return partial
}

// mergeGroups merges partial results, and gives each group's final result.
func (j job) mergeGroups(spec *aggregate.Spec, in batches) batches {
	result := (*aggregate.Aggregator).Result
	return j.mergeInMemory(spec, in, result, func(all batches) batches {
		settled := spec.Settled()
		if settled == nil {
			return j.mergeOnDisk(spec, all, result, 0)
		}
		// One group may have more DISTINCT values than fit. So buckets go by value too,
		// and what each makes of its values is merged in a second step.
		return j.mergeGroups(settled, j.mergeOnDisk(spec, all, (*aggregate.Aggregator).Settled, 0))
	})
}

// mergeInMemory gives the merged groups in some form. If they don't fit, it
// gives what overflow makes of a partial result that has all of in.
func (j job) mergeInMemory(spec *aggregate.Spec, in batches, form func(*aggregate.Aggregator) batches, overflow func(batches) batches) batches {
	g := j.newGrouper(spec)
	for merged := false; j.ctx.Err() == nil; merged = true {
		b, err := in()
		switch {
		case err != nil:
			return failure(err)
		case b == nil:
			return g.giveUp(form)
		case b.Rows() == 0:
			continue
		case merged && !g.grant.Grow(g.Size()) && g.Divisible():
			rest := then(replay([]*vector.Batch{b}), func() batches { return in })
			return overflow(then(g.giveUp((*aggregate.Aggregator).Partial), func() batches { return rest }))
		}
		if err := g.merge(b); err != nil {
			return failure(err)
		}
	}
	return failure(j.ctx.Err())
}

// mergeOnDisk deals a partial result into buckets, and merges one bucket at a time.
// One that is still too large is dealt again. A frequent key does no harm, as its rows merge into one.
func (j job) mergeOnDisk(spec *aggregate.Spec, in batches, form func(*aggregate.Aggregator) batches, round int) batches {
	buckets, err := j.deal(in, spec.PartialTypes(), spec.Identity(), round)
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

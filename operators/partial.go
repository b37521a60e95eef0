package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/aggregate"
	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/plan"
	"github.com/kivi-engine/kivi/internal/scratch"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Partial runs where the rows are, and gives batches of [Plan.PartialColumns].
// Work starts at the first Next. The stream owns source: by the time it has
// ended or its Close returns, no worker is left and source is closed.
func (p *Plan) Partial(ctx context.Context, _ *scratch.Space, source vector.Source) vector.Stream {
	q := p.query
	s := newScan(ctx, source, q.Reads, q.Filter.MayMatch)
	return guard(ctx, s.close, func() batches {
		switch {
		case p.readsNothing():
			return replay(nil)
		case q.Aggregation != nil:
			return aggregateRows(q, s)
		case len(q.Order) > 0:
			return firstRows(q, sortRows(q, s))
		default:
			return firstRows(q, s.inOrder(func() transform { return newProjector(q, q.Filter).project }))
		}
	})
}

// firstRows cuts a partial result down to what the final one can use.
func firstRows(q *plan.Plan, in batches) batches {
	if q.Limit == plan.NoLimit {
		return in
	}
	return limit(distinct(q, in), 0, q.Wanted())
}

// grouper is a worker that aggregates.
type grouper struct {
	*aggregate.Aggregator
	filter *expr.Expr
	frame  expr.Frame
}

func (g *grouper) consume(b *vector.Batch) error {
	g.frame.Load(b)
	if err := g.frame.Filter(g.filter); err != nil {
		return err
	}
	return g.Consume(&g.frame)
}

func (g *grouper) finish() error { return nil }

func (g *grouper) merge(partial *vector.Batch) error { return g.Merge(&g.frame, partial) }

func (g *grouper) partial() batches {
	page := -1
	return func() (*vector.Batch, error) {
		page++
		return g.Partial(page), nil
	}
}

func aggregateRows(q *plan.Plan, s *scan) batches {
	groupers, err := consumeAll(s, func() *grouper { return &grouper{Aggregator: aggregate.New(q.Aggregation), filter: q.Filter} })
	for i := 1; i < len(groupers) && err == nil; i++ {
		err = drain(s.ctx, groupers[i].partial(), groupers[0].merge)
	}
	if err != nil {
		return failure(err)
	}
	return groupers[0].partial()
}

func sortRows(q *plan.Plan, s *scan) batches {
	shared := newThreshold(q)
	s.mayMatch = func(stats []vector.Stats) bool { return shared.mayMatch(stats) && q.Filter.MayMatch(stats) }
	sorters, err := consumeAll(s, func() *sorter { return newSorter(s.ctx, q, q.Filter, shared) })
	if err != nil {
		return failure(err)
	}
	runs := make([]batches, len(sorters))
	for i, worker := range sorters {
		runs[i] = replay(worker.run)
	}
	return mergeRuns(q.Order, runs)
}

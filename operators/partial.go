package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Partial runs where the rows are, and gives batches of [Plan.PartialColumns].
// Work starts at the first Next. The stream owns source: by the time it has ended or
// its Close returns, no worker is left, source is closed, and it holds nothing of space.
func (p *Plan) Partial(ctx context.Context, space *tempfile.Space, source vector.Source) vector.Stream {
	q := p.query
	s := newScan(ctx, source, q)
	j := job{s.ctx, space.Lease(s.ctx)}
	release := func() {
		s.close()
		j.Close()
	}
	out := new(partialStream)
	out.Stream = guard(ctx, release, func() batches {
		switch {
		case p.readsNothing():
			return replay(nil)
		case q.Aggregation != nil:
			return j.aggregateRows(q, s, out.alone)
		case len(q.Order) > 0:
			return j.firstRows(q, j.sortRows(q, s))
		default:
			return j.firstRows(q, s.inOrder(func() transform { return j.newProjector(q, q.Filter).project }))
		}
	})
	return out
}

// partialStream is a partial result that is made in this process.
type partialStream struct {
	vector.Stream
	// alone, if it is set before the first Next, says that there is no other. Its groups are then final.
	alone bool
}

// firstRows cuts a partial result down to what the final one can use.
func (j job) firstRows(q *plan.Plan, in batches) batches {
	switch {
	case q.Limit == plan.NoLimit:
		return in
	case !q.Distinct:
		return limit(in, 0, q.Wanted())
	}
	// Once the rows so far are forgotten, there is no telling how many are enough.
	seen := j.newSeen(q)
	return then(limit(seen.whileItFits(in), 0, q.Wanted()), func() batches {
		if seen.forget(); seen.outgrown {
			return in
		}
		return nil
	})
}

func (j job) sortRows(q *plan.Plan, s *scan) batches {
	shared, runs := newThreshold(q), j.newRuns(q.Order, expr.Types(q.Outputs))
	s.mayMatch = func(stats []vector.Stats) bool { return shared.mayMatch(stats) && q.Filter.MayMatch(stats) }
	if _, err := consumeAll(s, func() *sorter { return newSorter(q, q.Filter, shared, runs) }); err != nil {
		return failure(err)
	}
	return runs.merge()
}

package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Partial runs where the rows are, and returns batches of [Plan.PartialColumns]. Work starts at the first Next. The stream owns source. By
// the time the stream has ended or its Close has returned, no worker is left, source is closed, and the query's memory and files in space
// are released.
func (p *Plan) Partial(ctx context.Context, space *tempfile.Space, source vector.Source) vector.Stream {
	q := p.query
	s := newScan(ctx, source, q)
	j := job{s.ctx, space.Lease(s.ctx)}
	release := func() {
		s.close()
		j.Close()
	}
	out := new(partialStream)
	out.Stream = newStream(ctx, release, func() batches {
		switch {
		case p.readsNothing():
			return replay(nil)
		case q.Aggregation != nil:
			return j.aggregateRows(q, s, out.final)
		case len(q.Order) > 0:
			return j.firstRows(q, j.sortRows(q, s))
		default:
			return j.firstRows(q, s.inOrder(func() transform { return j.newProjector(q, q.Filter).project }))
		}
	})
	return out
}

// partialStream is a partial result that is computed in this process.
type partialStream struct {
	vector.Stream
	// final, if it is set before the first Next, says that there is no other partial result, so the groups are returned in final form.
	final bool
}

// firstRows cuts a partial result down to the rows that a LIMIT can need.
func (j job) firstRows(q *plan.Plan, in batches) batches {
	switch {
	case q.Limit == plan.NoLimit:
		return in
	case !q.Distinct:
		return limit(in, 0, q.Wanted())
	}
	// Once the set has outgrown its memory, the distinct rows cannot be counted, so all remaining rows are passed on.
	seen := j.newRowSet(q)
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

package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Merge runs where the transaction is, and returns batches of [Plan.Columns]. next must return the partial results of consecutive key
// ranges, in key order, and then nil. Merge asks for no more of them than it needs, and has at most two open.
func (p *Plan) Merge(ctx context.Context, space *tempfile.Space, next func() (vector.Stream, error)) vector.Stream {
	q, in, j := p.query, &partials{open: next}, job{ctx, space.Lease(ctx)}
	release := func() {
		in.close()
		j.Close()
	}
	return newStream(ctx, release, func() batches {
		var rows batches
		switch {
		case p.explain:
			return p.explanation()
		case p.readsNothing():
			return replay(nil)
		case q.Aggregation != nil:
			rows = j.finishGroups(q, j.finalGroups(q.Aggregation, in))
		case len(q.Order) > 0:
			rows = j.mergeSorted(q, in)
		default:
			rows = concat(in.next)
		}
		if q.Distinct {
			rows = j.distinct(q, rows)
		}
		return apply(limit(rows, q.Offset, q.Limit), func(b *vector.Batch) (*vector.Batch, error) {
			return &vector.Batch{Len: b.Len, Columns: b.Columns[:len(q.Columns)], Live: b.Live}, nil
		})
	})
}

func (p *Plan) explanation() batches {
	b := vector.NewBatch(p.Columns())
	for _, line := range p.query.Explain(p.lookup) {
		b.Columns[0].Append(value.OfString(line))
		b.Len++
	}
	return replay([]*vector.Batch{b})
}

// partials reads partial results, one after the other.
type partials struct {
	// open is set to nil once it has returned nil.
	open func() (vector.Stream, error)
	// opened has the partial results that have not been read to their end.
	opened []vector.Stream
}

// openUpTo opens partial results until count are open, or there are no more.
func (p *partials) openUpTo(count int) error {
	for len(p.opened) < count && p.open != nil {
		switch stream, err := p.open(); {
		case err != nil:
			return err
		case stream == nil:
			p.open = nil
		default:
			p.opened = append(p.opened, stream)
		}
	}
	return nil
}

// next returns the next partial result, or nil. The one before it must have been read to its end.
func (p *partials) next() batches {
	if err := p.openUpTo(1); err != nil {
		return failure(err)
	}
	if len(p.opened) == 0 {
		return nil
	}
	return then(p.opened[0].Next, func() batches {
		p.opened[0].Close()
		p.opened = p.opened[1:]
		return nil
	})
}

func (p *partials) close() {
	for _, stream := range p.opened {
		stream.Close()
	}
	p.opened = nil
}

func (j job) mergeSorted(q *plan.Plan, in *partials) batches {
	if err := in.openUpTo(2); err != nil {
		return failure(err)
	}
	if len(in.opened) < 2 {
		// A single partial result is already sorted, and need not be spilled a second time.
		return concat(in.next)
	}
	runs := j.newRuns(q.Order, expr.Types(q.Outputs))
	for run := in.next(); run != nil; run = in.next() {
		if err := runs.add(run); err != nil {
			return failure(err)
		}
	}
	return runs.merge()
}

func (j job) finalGroups(spec *aggregate.Spec, in *partials) batches {
	if err := in.openUpTo(2); err != nil {
		return failure(err)
	}
	if len(in.opened) == 1 {
		if local, ok := in.opened[0].(*partialStream); ok {
			local.final = true
			return concat(in.next)
		}
	}
	return j.mergeGroups(spec, concat(in.next))
}

// finishGroups takes merged groups through HAVING, the select list and ORDER BY.
func (j job) finishGroups(q *plan.Plan, groups batches) batches {
	read := expr.Columns(append([]*expr.Expr{q.Having}, q.Outputs...)...)
	groups = newSlicer(q.Having, q.Outputs, read).all(groups)
	if len(q.Order) == 0 {
		return apply(groups, (&projector{query: q, filter: q.Having, frame: expr.NewFrame(j.ctx)}).project)
	}
	runs := j.newRuns(q.Order, expr.Types(q.Outputs))
	s := newSorter(q, q.Having, newThreshold(q), runs)
	err := drain(j.ctx, groups, s.consume)
	if err == nil {
		err = s.finish()
	}
	if err != nil {
		return failure(err)
	}
	return runs.merge()
}

package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/aggregate"
	"github.com/kivi-engine/kivi/internal/plan"
	"github.com/kivi-engine/kivi/internal/scratch"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Merge runs where the transaction is, and gives batches of [Plan.Columns].
// next gives the partial results of consecutive key ranges, in key order, and
// then nil. Merge closes each before it asks for another, and asks for no more than it needs.
func (p *Plan) Merge(ctx context.Context, _ *scratch.Space, next func() (vector.Stream, error)) vector.Stream {
	q, in := p.query, &partials{open: next}
	return guard(ctx, in.close, func() batches {
		var rows batches
		switch {
		case p.explain:
			return p.explanation()
		case p.readsNothing():
			return replay(nil)
		case q.Aggregation != nil:
			rows = mergeGroups(ctx, q, in.next)
		case len(q.Order) > 0:
			rows = distinct(q, mergeSorted(ctx, q, in))
		default:
			rows = distinct(q, in.next)
		}
		return apply(limit(rows, q.Offset, q.Limit), func(b *vector.Batch) (*vector.Batch, error) {
			return &vector.Batch{Len: b.Len, Columns: b.Columns[:len(q.Columns)], Live: b.Live}, nil
		})
	})
}

func (p *Plan) explanation() batches {
	b := vector.NewBatch(p.Columns())
	for _, line := range p.query.Explain() {
		b.Columns[0].Append(value.OfString(line))
		b.Len++
	}
	return replay([]*vector.Batch{b})
}

// partials reads partial results, one after the other.
type partials struct {
	open    func() (vector.Stream, error)
	current vector.Stream
	opened  int
}

func (p *partials) next() (*vector.Batch, error) {
	for {
		if p.current == nil {
			stream, err := p.open()
			if stream == nil || err != nil {
				return nil, err
			}
			p.current = stream
			p.opened++
		}
		if b, err := p.current.Next(); b != nil || err != nil {
			return b, err
		}
		p.close()
	}
}

func (p *partials) close() {
	if p.current != nil {
		p.current.Close()
		p.current = nil
	}
}

func mergeSorted(ctx context.Context, q *plan.Plan, in *partials) batches {
	var held [][]*vector.Batch
	err := drain(ctx, in.next, func(b *vector.Batch) error {
		for len(held) < in.opened {
			held = append(held, nil)
		}
		held[len(held)-1] = append(held[len(held)-1], b)
		return nil
	})
	if err != nil {
		return failure(err)
	}
	runs := make([]batches, len(held))
	for i, run := range held {
		runs[i] = replay(run)
	}
	return mergeRuns(q.Order, runs)
}

func mergeGroups(ctx context.Context, q *plan.Plan, in batches) batches {
	g := &grouper{Aggregator: aggregate.New(q.Aggregation)}
	if err := drain(ctx, in, g.merge); err != nil {
		return failure(err)
	}
	page := -1
	groups := func() (*vector.Batch, error) {
		if page++; page >= g.Pages() {
			return nil, nil
		}
		return g.Result(page)
	}
	if len(q.Order) == 0 {
		return apply(groups, newProjector(q, q.Having).project)
	}
	s := newSorter(ctx, q, q.Having, newThreshold(q))
	err := drain(ctx, groups, s.consume)
	if err == nil {
		err = s.finish()
	}
	if err != nil {
		return failure(err)
	}
	return replay(s.run)
}

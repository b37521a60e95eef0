package operators

import (
	"context"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

var errSeveralRows = errors.New("a subquery that stands for a value has returned more than one row; aggregate it, or give it LIMIT 1")

// prober is one worker of a join. It finds the matches of one batch after another in the hash table, some thousands of pairs at a time.
type prober struct {
	*hashJoin
	ctx     context.Context
	table   *hashTable
	in      batches
	frame   expr.Frame
	matcher matcher
	output  joinOutput
	// history is set if the build side comes in several tables.
	history *matchHistory

	// batch is nil between batches. matched has its rows that have found a match.
	batch   *vector.Batch
	matched vector.Mask
	// unmatched has the rows of batch that are still to be padded.
	unmatched []int32
	ended     bool
}

func (j *hashJoin) newProber(ctx context.Context, table *hashTable, in layout, rows batches) *prober {
	keys := make([]*expr.Expr, len(j.keys))
	for i, k := range j.keys {
		keys[i] = k.probe
	}
	rows = newSlicer(j.own, keys, in.positions(j.probe.Outputs)).all(rows)
	p := &prober{hashJoin: j, ctx: ctx, table: table, in: rows, frame: in.frame(ctx), output: newJoinOutput(j, table, in)}
	p.matcher = newMatcher(ctx, j, table, in)
	return p
}

// next returns the next rows of the join.
func (p *prober) next() (out *vector.Batch, err error) {
	for out == nil && err == nil {
		switch {
		case p.ended:
			p.frame.Release()
			p.matcher.frame.Release()
			return p.output.flush(), nil
		case p.batch == nil:
			out, err = p.start()
		case p.matcher.more():
			out, err = p.match()
		default:
			out = p.finish()
		}
	}
	return out, err
}

// start takes the next batch, and looks up the bucket of each of its rows.
func (p *prober) start() (*vector.Batch, error) {
	if p.ended = p.history == nil && p.table.decided(); p.ended {
		return nil, nil
	}
	b, err := p.in()
	if p.ended = b == nil; p.ended || err != nil {
		return nil, err
	}
	if b.NextLive(0) < 0 {
		return p.output.flushIfStale(), nil
	}
	f := &p.frame
	f.Load(b)
	// A row that has matched an earlier part of a left build side must still find its matches in this one.
	if p.batch, p.matched, p.unmatched = b, p.matched.Renew(b.Len), nil; !p.BuildLeft || p.Kind.Pairs() {
		p.history.before(p.matched)
	}
	if err := f.Filter(p.own); err != nil {
		return nil, err
	}
	return nil, p.matcher.start(f, b, p.table.rowsAtOnce(p.output.longest(b)))
}

// match finds the next pairs.
func (p *prober) match() (*vector.Batch, error) {
	rows, partners, err := p.matcher.next(p.matched)
	if err != nil {
		return nil, err
	}
	single := p.Kind == plan.Single
	if p.tracksBuild() {
		for _, row := range partners {
			if p.table.track(row) && single {
				return nil, errSeveralRows
			}
		}
	}
	if p.Kind != plan.Inner {
		for _, row := range rows {
			if single && !p.BuildLeft && p.matched.Has(int(row)) {
				return nil, errSeveralRows
			}
			p.matched.Set(int(row))
		}
	}
	if !p.Kind.Pairs() {
		return nil, nil
	}
	if p.matcher.whole() && p.history == nil {
		if out := p.output.inPlace(p.batch, rows, partners); out != nil {
			p.batch = nil
			return out, nil
		}
	}
	return p.output.add(p.batch, rows, partners), nil
}

// finish returns what is left of a batch once all its matches have been found.
func (p *prober) finish() *vector.Batch {
	b := p.batch
	if p.unmatched == nil {
		switch last := p.history.after(p.matched); {
		case !last || !p.padsProbe() && (p.Kind.Pairs() || p.BuildLeft):
			p.batch = nil
			return p.output.flushIfStale()
		case !p.Kind.Pairs():
			p.batch = nil
			return p.output.existence(b, p.matched)
		}
		p.unmatched = slices.DeleteFunc(b.LiveRows(nil), func(row int32) bool { return p.matched.Has(int(row)) })
	}
	rows := p.unmatched[:min(len(p.unmatched), p.matcher.step)]
	if p.unmatched = p.unmatched[len(rows):]; len(p.unmatched) == 0 {
		p.batch = nil
	}
	return p.output.add(b, rows, slices.Repeat([]int32{int32(p.table.len)}, len(rows)))
}

package window

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// An aggregator gives its results and starts afresh once it has restartBytes. It may have freeBytes, however little memory is left.
const restartBytes, freeBytes = 256 << 10, 2 << 20

// recompute computes an aggregate whose states are too large to merge for each row, such as a median. It passes the rows of each frame
// to an aggregator as one group, unless the row before had the same frame.
type recompute struct {
	reader *reader
	call   Call
	result value.Type
	frames *frames
	// spec groups by a column after those of the input, and reads has the positions of the others that it needs.
	spec  *aggregate.Spec
	reads []int

	aggregator *aggregate.Aggregator
	// bytes is the size of the aggregator, and staged has the rows that it gets next.
	bytes  int64
	staged vector.Batch
	// answers has the result of each of the block's frames that the aggregator is done with.
	answers vector.Vector
	// lastParts is the frame of the row before, and lastAnswer is the result for the last row of the block before.
	lastParts  []span
	lastAnswer value.Value
}

func startRecompute(r *reader, c Call, frames *frames) (evaluator, error) {
	spec := &aggregate.Spec{Keys: []*expr.Expr{expr.Column(len(r.spec.Types), intType, "the window's frame")}}
	result, _ := aggregate.Resolve(c.aggregate())
	_, err := spec.Add(c.aggregate())
	a := &recompute{reader: r, call: c, result: result, frames: frames, spec: spec, reads: expr.Columns(spec.Inputs()[1:]...)}
	for _, t := range r.spec.Types {
		a.staged.Columns = append(a.staged.Columns, vector.Vector{Type: t})
	}
	a.staged.Columns = append(a.staged.Columns, vector.Vector{Type: intType})
	return a.compute, err
}

func (a *recompute) compute(b *block) (vector.Vector, error) {
	if err := a.frames.find(b); err != nil {
		return vector.Vector{}, err
	}
	const ofNoRows, ofLastBlock = 0, 1
	a.answers = vector.Vector{Type: a.result}
	a.answers.Append(aggregate.OfNoRows(a.call.Name))
	a.answers.Append(a.lastAnswer)
	picks, latest := make([]int, b.batch.Len), ofLastBlock
	var parts []span
	for i := range picks {
		if parts = a.frames.parts(parts[:0], b, i); len(parts) == 0 {
			picks[i] = ofNoRows
			continue
		}
		if !slices.Equal(parts, a.lastParts) {
			latest, a.lastParts = latest+1, append(a.lastParts[:0], parts...)
			if err := a.addFrame(latest, parts); err != nil {
				return vector.Vector{}, err
			}
		}
		picks[i] = latest
	}
	if err := a.finish(); err != nil {
		return vector.Vector{}, err
	}
	a.lastAnswer = a.answers.Value(latest)
	return b.collect(a.result, func(i int) value.Value { return a.answers.Value(picks[i]) })
}

func (a *recompute) addFrame(number int, parts []span) error {
	r := a.reader
	for _, rows := range parts {
		for !rows.empty() {
			p := r.pageOf(rows.start)
			source, from, to := r.load(p), rows.start-p.start, min(rows.end, p.end)-p.start
			for _, position := range a.reads {
				a.staged.Columns[position].AppendRange(&source.Columns[position], from, to)
			}
			keys := a.staged.Columns[len(r.spec.Types)].Extend(to - from)
			for i := range keys {
				keys[i] = int64(number)
			}
			if a.staged.Len, rows.start = a.staged.Len+to-from, p.end; a.staged.Size() >= r.pageBytes {
				if err := a.flush(); err != nil {
					return err
				}
			}
		}
	}
	if a.bytes >= restartBytes {
		return a.finish()
	}
	return nil
}

// flush passes the staged rows to the aggregator.
func (a *recompute) flush() error {
	r := a.reader
	if a.staged.Len == 0 {
		return nil
	}
	if a.aggregator == nil {
		a.aggregator = aggregate.New(a.spec, r.lease.Share())
	}
	r.frame.Load(&a.staged)
	err := a.aggregator.Consume(&r.frame)
	a.staged.Reset()
	grown := a.aggregator.Size() - a.bytes
	if a.bytes += grown; !r.charge(grown) && a.bytes > freeBytes {
		err = cmp.Or(err, frameTooLarge(a.call.aggregate()))
	}
	return cmp.Or(r.err, err, r.ctx.Err())
}

// finish adds the results of the frames so far to answers. They come in order, as an aggregator numbers groups by their first rows.
func (a *recompute) finish() error {
	if err := a.flush(); err != nil || a.aggregator == nil {
		return err
	}
	next := a.aggregator.Result()
	a.reader.charge(-a.bytes)
	a.aggregator, a.bytes = nil, 0
	for {
		b, err := next()
		if b == nil || err != nil {
			return err
		}
		if a.answers.AppendRange(&b.Columns[1], 0, b.Len); len(a.answers.Data) > mostTextBytes {
			return errLongText
		}
	}
}

func frameTooLarge(c aggregate.Call) error {
	return fmt.Errorf("%w: %.200s holds all the values of a frame, and those outgrow the query's memory; "+
		"give it more memory, or use smaller frames", errs.ErrTooLarge, c)
}

package window

import (
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// candidates finds rows by counting only those that IGNORE NULLS and FILTER leave.
type candidates struct {
	// all says that every row counts. Otherwise the cursors read a hidden column, which has twice the number of candidates before each row,
	// plus one if the row is one itself.
	all                bool
	first, last, found cursor
}

func newCandidates(r *reader, c Call) *candidates {
	if !c.IgnoreNulls && c.Filter == nil {
		return &candidates{all: true}
	}
	gate := one
	if c.IgnoreNulls {
		gate = expr.Typed(c.Args[0])
	}
	gate = expr.Guard(gate, c.Filter)
	var before int64
	column := r.hide(intType, func() (vector.Vector, error) {
		v, err := r.frame.Eval(gate)
		codes := make([]int64, v.Len)
		for row := range codes {
			counts := int64(kernel.Bit(!v.IsNull(row)))
			codes[row], before = 2*before+counts, before+counts
		}
		return intVector(codes), err
	})
	return &candidates{first: r.cursor(column), last: r.cursor(column), found: r.cursor(column)}
}

// nth returns the row of candidate n of a span, counted from 0 at its start or at its end, and the number of its candidates. The row
// means nothing unless n is less than that.
func (c *candidates) nth(rows span, n int64, fromEnd bool) (row int, count int64) {
	if rows.empty() {
		return 0, 0
	}
	first, end := int64(rows.start), int64(rows.end)
	if !c.all {
		first, end = c.first.int(rows.start)/2, (c.last.int(rows.end-1)+1)/2
	}
	if count = end - first; n >= count {
		return 0, count
	}
	if fromEnd {
		n = count - 1 - n
	}
	if c.all {
		return int(first + n), count
	}
	return min(c.found.atLeast(rows, 2*(first+n)+1), rows.end-1), count
}

// startShift starts lag, whose direction is -1, or lead.
func startShift(direction int64) starter {
	return func(r *reader, c Call) (evaluator, error) {
		count, wrongCount := c.count(1)
		fallback, wrongDefault := c.fallback()
		arg := expr.Typed(c.Args[0])
		values, among := r.cursor(r.column(arg)), newCandidates(r, c)
		return func(b *block) (vector.Vector, error) {
			r.frame.Load(b.batch)
			args, err := r.frame.EvalAll(nil, []*expr.Expr{count, fallback})
			if err != nil {
				return vector.Vector{}, err
			}
			shifted := func(i int) value.Value {
				row, rows, n := b.start+i, b.partitions[i], direction*min(max(args[0].Int(i), -farthest), farthest)
				switch {
				case args[0].IsNull(i):
					return value.Value{}
				case n == 0:
					return values.value(row)
				case n < 0:
					rows.end = row
				default:
					rows.start = row + 1
				}
				if found, count := among.nth(rows, max(n, -n)-1, n < 0); max(n, -n) <= count {
					return values.value(found)
				}
				return args[1].Value(i)
			}
			if n, constant := count.Constant(); constant && !n.IsNull() && among.all && !arg.Type.Kind.Variable() {
				return b.shift(&b.batch.Columns[values.column], direction*min(max(n.Int, -farthest), farthest), shifted), nil
			}
			return b.collect(arg.Type, shifted)
		}, cmp.Or(wrongCount, wrongDefault)
	}
}

// startPick starts a function that takes the value of one row of the frame: the first or the last, or the one that its second argument says.
func startPick(fromEnd bool) starter {
	return func(r *reader, c Call) (evaluator, error) {
		count, wrongCount := c.count(1)
		frames, wrongFrame := newFrames(r, c.Frame)
		arg := expr.Typed(c.Args[0])
		values, among := r.cursor(r.column(arg)), newCandidates(r, c)
		var parts []span
		return func(b *block) (vector.Vector, error) {
			wrongOffset := frames.find(b)
			counts, err := b.eval(count)
			if err = cmp.Or(wrongOffset, err); err != nil {
				return vector.Vector{}, err
			}
			return b.collect(arg.Type, func(i int) value.Value {
				n := counts.Int(i)
				if n < 1 || counts.IsNull(i) {
					return value.Value{}
				}
				if parts = frames.parts(parts[:0], b, i); fromEnd {
					slices.Reverse(parts)
				}
				for _, part := range parts {
					found, count := among.nth(part, n-1, fromEnd)
					if n <= count {
						return values.value(found)
					}
					n -= count
				}
				return value.Value{}
			})
		}, cmp.Or(wrongCount, wrongFrame)
	}
}

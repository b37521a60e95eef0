package window

import (
	"cmp"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// farthest caps offsets, so that adding one to the number of a row cannot overflow.
const farthest = math.MaxInt >> 2

// frames finds the frame of each row of a block.
type frames struct {
	start, end edge
	exclude    Exclusion
}

// edge finds one bound for each row of a block: the first row of its frame, or the first one after it.
type edge struct {
	kind BoundKind
	unit Unit
	// past is 1 for the end of a frame, and else 0.
	past int
	// offset is a count, or for RANGE the value of the order at the edge.
	offset *expr.Expr
	// keys reads the peer groups, or for RANGE the order, in the type of offset.
	keys  cursor
	order Order
	rows  []int
}

func newFrames(r *reader, f Frame) (*frames, error) {
	if f.Exclude >= ExcludeGroup {
		r.peerColumn()
	}
	start, startErr := newEdge(r, f.Unit, f.Start, 0)
	end, endErr := newEdge(r, f.Unit, f.End, 1)
	return &frames{start, end, f.Exclude}, cmp.Or(startErr, endErr)
}

func newEdge(r *reader, unit Unit, bound Bound, past int) (e edge, err error) {
	e = edge{kind: bound.Kind, unit: unit, past: past}
	if unit != Rows && bound.Kind != UnboundedPreceding && bound.Kind != UnboundedFollowing {
		e.keys = r.cursor(r.peerColumn())
	}
	switch {
	case !bound.hasOffset():
		return e, nil
	case unit != Range:
		e.offset, err = expr.Cast(bound.Offset, intType)
		return e, err
	}
	e.order = r.spec.Order[0]
	key, sign := expr.Column(e.order.Position, r.spec.Types[e.order.Position], "the window's order"), "+"
	if (bound.Kind == Preceding) != e.order.Descending {
		sign = "-"
	}
	if e.offset, err = shifted(key, sign, bound.Offset); err != nil {
		return e, err
	}
	if key, err = expr.Cast(key, e.offset.Type); err == nil {
		e.keys = r.cursor(r.column(key))
	}
	return e, err
}

// find must be called for each block, before the methods below it.
func (f *frames) find(b *block) error { return cmp.Or(f.start.find(b), f.end.find(b)) }

// whole returns the frame of row i of the block, with nothing excluded.
func (f *frames) whole(i int) span { return span{f.start.rows[i], f.end.rows[i]} }

// parts appends the frame of row i of the block, as at most three spans, which are in order and not empty.
func (f *frames) parts(dst []span, b *block, i int) []span {
	frame, row := f.whole(i), b.start+i
	add := func(part span) {
		if part = (span{max(part.start, frame.start), min(part.end, frame.end)}); !part.empty() {
			dst = append(dst, part)
		}
	}
	gap := span{row, row + 1}
	switch f.exclude {
	case ExcludeNone:
		add(frame)
		return dst
	case ExcludeGroup, ExcludeTies:
		gap = b.peers[i]
	}
	if add(span{frame.start, gap.start}); f.exclude == ExcludeTies {
		add(span{row, row + 1})
	}
	add(span{gap.end, frame.end})
	return dst
}

func (e *edge) find(b *block) error {
	e.rows = slices.Grow(e.rows[:0], b.batch.Len)[:b.batch.Len]
	switch {
	case e.offset != nil:
		offsets, err := b.eval(e.offset)
		if err != nil {
			return err
		}
		if e.unit == Range {
			return e.findByValue(b, offsets)
		}
		return e.findByCount(b, offsets)
	case e.kind != CurrentRow:
		e.takeSides(b.partitions)
	case e.unit != Rows:
		e.takeSides(b.peers)
	default:
		for i := range e.rows {
			e.rows[i] = b.start + i + e.past
		}
	}
	return nil
}

func (e *edge) side(s span) int { return s.start + e.past*(s.end-s.start) }

func (e *edge) takeSides(spans []span) {
	for i, s := range spans {
		e.rows[i] = e.side(s)
	}
}

// direction returns -1 for PRECEDING, and 1 for FOLLOWING.
func (e *edge) direction() int { return int(e.kind) - int(CurrentRow) }

func (e *edge) findByCount(b *block, offsets *vector.Vector) error {
	for i, partition := range b.partitions {
		offset := offsets.Int(i)
		if offset < 0 || offsets.IsNull(i) {
			return errOffset
		}
		if step := e.direction()*int(min(offset, farthest)) + e.past; e.unit == Rows {
			e.rows[i] = min(max(b.start+i+step, partition.start), partition.end)
		} else {
			e.rows[i] = e.keys.atLeast(partition, b.batch.Columns[e.keys.column].Ints[i]+int64(step))
		}
	}
	return nil
}

func (e *edge) findByValue(b *block, targets *vector.Vector) error {
	var target value.Value
	own := &b.batch.Columns[e.keys.column]
	// beyond compares a key with the target, in the order of the rows.
	beyond := func(keys *vector.Vector, i int) (order int) {
		switch {
		case keys.IsNull(i):
			return 1 - 2*int(kernel.Bit(e.order.NullsFirst))
		case keys.Type.Kind.Integral():
			order = cmp.Compare(keys.Int(i), target.Int)
		default:
			order = value.Compare(keys.Value(i), target)
		}
		return order * (1 - 2*int(kernel.Bit(e.order.Descending)))
	}
	reached := func(row int) bool {
		i := e.keys.at(row)
		return beyond(e.keys.values, i) >= e.past
	}
	for i, partition := range b.partitions {
		if own.IsNull(i) {
			e.rows[i] = e.side(b.peers[i])
			continue
		}
		if target = targets.Value(i); target.IsNull() || beyond(own, i) == e.direction() {
			return errOffset
		}
		e.rows[i] = e.keys.search(partition, reached)
	}
	return nil
}

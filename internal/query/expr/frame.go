package expr

import (
	"context"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// maxRowTextBytes bounds the strings that are computed for one row. Callers bound those of a batch by giving a frame fewer rows: see [Cost].
const maxRowTextBytes = 128 << 20

var errRowText = fmt.Errorf("%w: the query computes more than %d MiB of strings for one row", errs.ErrTooLarge, maxRowTextBytes>>20)

// Frame computes expressions over one batch after another. It reuses its memory, so its results are valid until the next Load. It is for
// one goroutine, and its zero value is ready.
type Frame struct {
	// Len is the length of every vector.
	Len int
	// Rows holds the rows that have not been filtered out. The caller may narrow it.
	Rows vector.Mask
	// Positions, unless it is nil, has the position in a batch for the number of each Column. The caller sets it.
	Positions []int32

	// ctx is nil if nothing can interrupt the work.
	ctx     context.Context
	columns []vector.Vector
	// Once the frame is compacted, its row i is the i-th row of kept, which picker copies from columns.
	compacted bool
	kept      vector.Mask
	picker    kernel.Picker

	// branches counts the enclosing operators that compute for only some of Rows.
	branches int
	// sources is nil unless this is an inner frame. It then has the number of each of columns.
	sources []column
	// dayCaches and termOrders are kept from batch to batch.
	dayCaches  map[*Expr]dayCache
	termOrders map[*Expr]*termOrder
	// textBytes counts the strings that have been computed, if the frame has one row.
	textBytes int
	// err is the first error. Operators that have begun run to their end, with undefined values.
	err error

	*memory
}

// NewFrame returns a frame that stops with ctx's error, even in the middle of a batch.
func NewFrame(ctx context.Context) Frame { return Frame{ctx: ctx} }

// Load starts on the live rows of b.
func (f *Frame) Load(b *vector.Batch) {
	if f.memory == nil {
		f.memory = memories.Get().(*memory)
	}
	f.columns, f.compacted, f.textBytes, f.err = b.Columns, false, 0, nil
	f.vectors.used, f.views.used, f.buffers.used = 0, 0, 0
	if f.restart(b.Len); b.Live != nil {
		copy(f.Rows, b.Live)
	}
}

func (f *Frame) restart(rows int) {
	clear(f.known)
	clear(f.decoded)
	f.Len = rows
	f.Rows = f.words(vector.MaskWords(rows))
	kernel.Fill(f.Rows, ^uint64(0))
	if unused := -rows & 63; unused > 0 {
		f.Rows[len(f.Rows)-1] >>= unused
	}
}

// Compact drops the rows that have been filtered out, if they are more than the given fraction of all, so that later work is on short
// vectors. It invalidates earlier results.
func (f *Frame) Compact(fraction float64) {
	count := f.Rows.Count()
	if float64(f.Len-count) <= fraction*float64(f.Len) {
		return
	}
	if f.compacted {
		picked := f.picker.Rows()
		clear(f.kept)
		for row := range f.Rows.All() {
			f.kept.Set(int(picked[row]))
		}
	} else {
		f.kept, f.compacted = f.Mask(f.Rows), true
	}
	f.picker.Reset(f.kept, count)
	f.restart(count)
}

// Filter narrows Rows to those for which a condition is true. A nil condition is true everywhere.
func (f *Frame) Filter(condition *Expr) error {
	if condition != nil {
		f.test(condition, f.Rows, nil)
	}
	return f.err
}

// Eval computes e for Rows.
func (f *Frame) Eval(e *Expr) (*vector.Vector, error) {
	v := f.eval(e, f.Rows)
	return v, f.err
}

// EvalAll appends the result of each expression to dst.
func (f *Frame) EvalAll(dst []*vector.Vector, exprs []*Expr) ([]*vector.Vector, error) {
	for _, e := range exprs {
		v := f.eval(e, f.Rows)
		f.countText(v) // Count it again, since the caller copies it.
		dst = append(dst, v)
	}
	return dst, f.err
}

func (f *Frame) eval(e *Expr, rows vector.Mask) *vector.Vector {
	if _, stored := e.op.(column); stored && !f.compacted {
		return e.op.eval(f, e, rows)
	}
	if f.sources != nil && !f.stopped() {
		return e.op.eval(f, e, rows) // known is for the outer frame.
	}
	if f.sources != nil {
		return f.view(vector.AllNull(e.Type, f.Len))
	}
	if v := f.known[e.text]; v != nil {
		return v
	}
	if len(e.args) > 0 && f.stopped() {
		return f.view(vector.AllNull(e.Type, f.Len))
	}
	v := f.compute(e, rows)
	if len(e.args) > 0 {
		f.countText(v)
	}
	if f.branches == 0 || len(e.args) == 0 {
		if f.known == nil {
			f.known = map[string]*vector.Vector{}
		}
		f.known[e.text] = v
	}
	return v
}

func (f *Frame) compute(e *Expr, rows vector.Mask) *vector.Vector {
	// The compact form takes less memory to look up.
	if Compact(e) == e {
		if c, ok := f.combine(e, rows); ok {
			return f.evalPerCode(c, e, rows)
		}
	}
	return e.op.eval(f, e, rows)
}

func (f *Frame) countText(v *vector.Vector) {
	if f.Len == 1 && v.Type.Kind.Variable() && !v.IsNull(0) {
		if f.textBytes += len(v.Bytes(0)); f.textBytes > maxRowTextBytes {
			f.fail(errRowText)
		}
	}
}

// stopped reports whether the work has failed or has been interrupted.
func (f *Frame) stopped() bool {
	if f.err == nil && f.ctx != nil {
		f.err = f.ctx.Err()
	}
	return f.err != nil
}

func (f *Frame) fail(err error) {
	if f.err == nil {
		f.err = err
	}
}

func (f *Frame) position(c column) int {
	switch {
	case f.sources != nil:
		return slices.Index(f.sources, c)
	case f.Positions != nil:
		return int(f.Positions[c])
	default:
		return int(c)
	}
}

// Column returns the vector at a position of the batch, with the rows that Compact has kept.
func (f *Frame) Column(position int) *vector.Vector {
	if f.compacted {
		return f.gather(&f.columns[position])
	}
	return &f.columns[position]
}

// PositionsFrom returns the Positions for batches whose columns have consecutive numbers.
func PositionsFrom(first, count int) []int32 {
	if first == 0 {
		return nil
	}
	positions := make([]int32, first+count)
	for i := range count {
		positions[first+i] = int32(i)
	}
	return positions
}

package expr

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// The operators of this file apply a Go function to each selected row. The result is NULL where an argument is NULL.

// maxVectorBytes bounds the strings that one function computes for one batch.
const maxVectorBytes = 128 << 20

var (
	errLongText = fmt.Errorf("%w: a function computes more than %d MiB of strings for one row, or for one batch of rows",
		errs.ErrTooLarge, maxVectorBytes>>20)
	errOverflow = errors.New("overflow: the result does not fit")
)

// unary maps a number to a number, both as value.Value.Int holds them. It reports false if the result does not fit its type.
type unary func(x int64) (int64, bool)

func (op unary) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v := f.Plain(f.eval(e.args[0], rows))
	result := f.numbers(e.Type, v.Nulls)
	src, dst := bitsOf(v), bitsOf(result)
	clear(dst)
	if row := op.apply(dst, src, f.list(f.Without(rows, v.Nulls))); row >= 0 {
		f.failToFit(e, v.Value(row))
	}
	return result
}

// apply returns the first row whose result does not fit, or -1.
func (op unary) apply(dst, src []int64, rows []int32) int {
	for _, row := range rows {
		x, fits := op(src[row])
		if dst[row] = x; !fits {
			return int(row)
		}
	}
	return -1
}

func (f *Frame) failToFit(e *Expr, arg value.Value) {
	f.fail(fmt.Errorf("overflow in %.200s: the result for %s does not fit", e, arg))
}

func (f *Frame) failIn(e *Expr, err error) { f.fail(fmt.Errorf("%.200s: %w", e, err)) }

// pairwise maps two numbers to a number, all as value.Value.Int holds them.
type pairwise func(x, y int64) (int64, error)

func (op pairwise) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	a, b := f.Plain(f.eval(e.args[0], rows)), f.Plain(f.eval(e.args[1], rows))
	result := f.numbers(e.Type, f.either(a.Nulls, b.Nulls))
	x, y, dst := bitsOf(a), bitsOf(b), bitsOf(result)
	clear(dst)
	for _, i := range f.list(f.Without(rows, result.Nulls)) {
		var err error
		if dst[i], err = op(x[i], y[i]); err != nil {
			f.failIn(e, err)
			break
		}
	}
	return result
}

// rowwise maps any values to a value, or to NULL with errNull. It may build a string by appending to buffer, or return a part of an
// argument.
type rowwise func(args []value.Value, buffer []byte) (outcome, error)

func (op rowwise) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	return op.apply(f, e, rows, f.evalArgs(e, rows))
}

func (f *Frame) evalArgs(e *Expr, rows vector.Mask) []*vector.Vector {
	vectors := make([]*vector.Vector, len(e.args))
	for i, arg := range e.args {
		vectors[i] = f.eval(arg, rows)
	}
	return vectors
}

// slowRowBytes is the length of an argument from which a function checks for interruption after each row.
const slowRowBytes = 1 << 10

func (op rowwise) apply(f *Frame, e *Expr, rows vector.Mask, vectors []*vector.Vector) *vector.Vector {
	args, varying := make([]value.Value, len(vectors)), make([]int, 0, 8)
	var nulls vector.Mask
	for i, v := range vectors {
		var constant bool
		if args[i], constant = e.args[i].Constant(); !constant {
			args[i].Type, varying = v.Type, append(varying, i)
		}
		nulls = f.either(nulls, v.Nulls)
	}
	if rows = f.Without(rows, nulls); f.stopped() {
		return f.view(vector.AllNull(e.Type, f.Len))
	}
	out := f.newCollector(e, nulls)
	for _, out.row = range f.list(rows) {
		for _, i := range varying {
			load(&args[i], vectors[i], int(out.row))
		}
		if out.add(op(args, out.spare())); f.err != nil || len(args[0].Data) > slowRowBytes && f.stopped() {
			return f.view(vector.AllNull(e.Type, f.Len))
		}
	}
	return out.finish()
}

// load sets x, which has the type already, to a row that is not NULL. Copying a whole Value that was just written would stall the CPU.
func load(x *value.Value, v *vector.Vector, row int) {
	switch {
	case v.Type.Kind.Variable():
		x.Data = v.Bytes(row)
	case v.Type.Kind == value.Float64:
		x.Int = floatBits(v.Float(row))
	default:
		x.Int = v.Int(row)
	}
}

// rewrite is a faster rowwise for a string function of one argument, which appends its result to dst. That is not much longer than text.
type rewrite func(dst, text []byte) []byte

func (op rewrite) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	return op.apply(f, e, rows, f.eval(e.args[0], rows))
}

func (op rewrite) apply(f *Frame, e *Expr, rows vector.Mask, v *vector.Vector) *vector.Vector {
	result, rows := f.texts(e.Type, v.Nulls), f.Without(rows, v.Nulls)
	data, ends := result.Data, result.Offsets[1:]
	for i := range ends {
		if rows.Has(i) {
			data = op(data, v.Bytes(i))
		}
		ends[i] = uint32(len(data))
	}
	result.Data = data
	return result
}

// texts returns a plain vector of byte strings, for the caller to append Data to, and to set the end of each row in Offsets.
func (f *Frame) texts(t value.Type, nulls vector.Mask) *vector.Vector {
	v := f.empty(t)
	v.Len, v.Nulls, v.Offsets = f.Len, nulls, slices.Grow(v.Offsets, f.Len+1)[:f.Len+1]
	v.Offsets[0] = 0
	return v
}

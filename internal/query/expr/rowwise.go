package expr

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// The operators of this file apply a Go function to each selected row. The result is NULL where an argument is NULL.

// unary maps a number to a number, both as value.Value.Int holds them. It
// reports false if the result does not fit its type.
type unary func(x int64) (int64, bool)

func (op unary) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v := f.Plain(f.eval(e.args[0], rows))
	result := f.numbers(e.Type, v.Nulls)
	src, dst := bitsOf(v), bitsOf(result)
	clear(dst)
	for i := range f.Without(rows, v.Nulls).All() {
		var fits bool
		if dst[i], fits = op(src[i]); !fits {
			f.failToFit(e, v.Value(i))
			break
		}
	}
	return result
}

func (f *Frame) failToFit(e *Expr, arg value.Value) {
	f.fail(fmt.Errorf("overflow in %.200s: the result for %s does not fit", e, arg))
}

// rowwise maps any values to a value. It may build the result's Data by appending to buffer, or return a part of an argument.
type rowwise func(args []value.Value, buffer []byte) (value.Value, error)

func (op rowwise) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	vectors, args := make([]*vector.Vector, len(e.args)), make([]value.Value, len(e.args))
	var nulls vector.Mask
	for i, arg := range e.args {
		vectors[i] = f.eval(arg, rows)
		nulls = f.either(nulls, vectors[i].Nulls)
	}
	if rows = f.Without(rows, nulls); f.stopped() {
		return f.view(vector.AllNull(e.Type, f.Len))
	}

	// Row i of the result is row picks[i] of answers, whose row 0 is a filler.
	answers, picks, buffer := &f.answers, Zeros[int32](f, f.Len), rawbytes.Of(f.words(128))[:0]
	answers.Type = e.Type
	answers.Reset()
	answers.Append(value.Value{Type: e.Type})
	// If the answer depends only on a few codes, it is computed once for each.
	var byCode []int32
	if first := vectors[0]; first.Packed && int(first.LastCode()) < f.Len && allConstant(e.args[1:]) {
		byCode = Zeros[int32](f, int(first.LastCode())+1)
	}
	for row := range rows.All() {
		pick := &picks[row]
		if byCode != nil {
			pick = &byCode[vectors[0].Code(row)]
		}
		if *pick == 0 {
			for i, v := range vectors {
				args[i] = v.Value(row)
			}
			answer, err := op(args, buffer)
			if err != nil {
				f.fail(fmt.Errorf("%.200s: %w", e, err))
				break
			}
			*pick = int32(answers.Len)
			answers.Append(answer)
		}
		picks[row] = *pick
	}
	result := f.empty(e.Type)
	result.AppendRows(answers, picks)
	result.Nulls = nulls
	return result
}

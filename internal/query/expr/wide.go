package expr

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A wide decimal is 16 bytes wherever it is held, but few need more than 8. So the operators that compute one give it in a compact form: a
// vector of unscaled int64s if all the batch's values fit those, and of wide decimals if not. Operators that know of this take the compact
// form of their arguments, and so run the kernels of integers.

func isWide(t value.Type) bool { return t.Kind == value.WideDecimal }

func wideType(scale uint8) value.Type { return value.Type{Kind: value.WideDecimal, Scale: scale} }

// widened turns the compact form of an expression into wide decimals.
type widened struct{ compact *Expr }

// buildCompact is build for an operator that gives the compact form if t is a wide decimal.
func buildCompact(t value.Type, op operator, mayFail bool, text string, args ...*Expr) (e *Expr) {
	if isWide(t) {
		// The space keeps the two forms apart in a frame's cache, and leaves the text fit for a message.
		compact := unfolded(t, op, text+" ", args...)
		compact.mayFail, op = compact.mayFail || mayFail, widened{compact}
	}
	if e = build(t, op, text, args...); mayFail {
		return fallible(e)
	}
	return e
}

// Compact returns an expression with the values of e. If they are wide decimals, it may give them as a vector of an integral kind instead,
// which holds their unscaled numbers. That can change from one batch to the next.
func Compact(e *Expr) *Expr {
	if w, ok := e.op.(widened); ok {
		return w.compact
	}
	if _, isColumn := e.Position(); isColumn && isWide(e.Type) {
		return unfolded(e.Type, narrowed{}, e.text+" ", e)
	}
	return e
}

// narrowed is the compact form of a column.
type narrowed struct{}

func (narrowed) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	return f.narrowed(f.eval(e.args[0], rows))
}

func (f *Frame) narrowed(v *vector.Vector) *vector.Vector {
	if short := f.numbers(intType, v.Nulls); vector.Narrow(short.Ints, v) {
		return short
	}
	return v
}

// compact is eval for the compact form.
func (f *Frame) compact(e *Expr, rows vector.Mask) *vector.Vector {
	_, isColumn := e.Position()
	switch v, constant := e.Constant(); {
	case isColumn && isWide(e.Type):
		return f.narrowed(f.eval(e, rows))
	case !constant || !isWide(e.Type):
	case v.IsNull():
		return f.view(vector.AllNull(intType, f.Len))
	default:
		if n, fits := kernel.FromSortable(v.Data).Int64(); fits {
			return f.view(vector.Repeat(intType, value.OfInt(n), f.Len))
		}
	}
	return f.eval(Compact(e), rows)
}

func (w widened) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	return f.widened(e.Type, f.eval(w.compact, rows))
}

// widened returns a compact form as wide decimals of type t.
func (f *Frame) widened(t value.Type, v *vector.Vector) *vector.Vector {
	if isWide(v.Type) {
		result := f.view(*v)
		result.Type = t
		return result
	}
	return f.view(vector.Widen(t, f.Plain(v).Ints[:f.Len], v.Nulls, f.words(2*f.Len)))
}

// unscaledAt returns a row of a compact form, which must not be NULL.
func unscaledAt(v *vector.Vector, row int) kernel.Int128 {
	if isWide(v.Type) {
		return kernel.FromSortable(v.Bytes(row))
	}
	return kernel.Wide(v.Int(row))
}

func wideValue(t value.Type, unscaled kernel.Int128) value.Value {
	return value.Value{Type: t, Data: unscaled.AppendSortable(make([]byte, 0, value.WideBytes))}
}

// operandAt returns a row of the compact form of e, for a message.
func operandAt(e *Expr, v *vector.Vector, row int) value.Value {
	if !isWide(e.Type) {
		return v.Value(row)
	}
	return wideValue(e.Type, unscaledAt(v, row))
}

// computeCompact calls at for each of rows that is not NULL, and returns the compact form of the results. If t is not a wide decimal, they
// must all fit it. at reports false once it has failed the frame.
func (f *Frame) computeCompact(t value.Type, rows, nulls vector.Mask, at func(row int) (kernel.Int128, bool)) *vector.Vector {
	short, fit := f.numbers(intType, nulls), true
	if !isWide(t) {
		short.Type = t
	}
	rows = f.Without(rows, nulls)
	clear(short.Ints)
	highs := rawbytes.As[int64](rawbytes.Of(f.words(f.Len)))
	clear(highs)
	for row := range rows.All() {
		x, ok := at(row)
		if !ok {
			return short
		}
		n, fits := x.Int64()
		short.Ints[row], highs[row], fit = n, x.High, fit && fits
	}
	if fit {
		return short
	}
	result := f.texts(t, nulls)
	for row, low := range short.Ints {
		result.Data = kernel.Int128{Low: uint64(low), High: highs[row]}.AppendSortable(result.Data)
		result.Offsets[row+1] = uint32(len(result.Data))
	}
	return result
}

// unifyBranches returns the type in which to merge branches of compact forms, after widening them all if one needs that.
func (f *Frame) unifyBranches(t value.Type, branches []branch) value.Type {
	if !slices.ContainsFunc(branches, func(b branch) bool { return isWide(b.values.Type) }) {
		return intType
	}
	for i, b := range branches {
		branches[i].values = f.widened(t, b.values)
	}
	return t
}

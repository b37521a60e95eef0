package expr

import (
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// The operators of this file take less time for a row than a call would, so they compute all rows in one loop.

// bitwise is &, | or xor.
type bitwise byte

func (op bitwise) build(name string, args []*Expr) (*Expr, error) {
	return call(intType, op, intType, intType)(name, args)
}

func (op bitwise) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	a, b := f.Plain(f.eval(e.args[0], rows)), f.Plain(f.eval(e.args[1], rows))
	result := f.numbers(intType, f.either(a.Nulls, b.Nulls))
	// The result has the bits that both have, those that just one has, or all of these.
	both, one := int64(-1), int64(-1)
	switch op {
	case '&':
		one = 0
	case '^':
		both = 0
	}
	dst := result.Ints
	for i, x, y := 0, a.Ints[:len(dst)], b.Ints[:len(dst)]; i < len(dst); i++ {
		dst[i] = x[i]&y[i]&both | (x[i]^y[i])&one
	}
	return result
}

// absolute is abs of a number that is not a wide decimal.
type absolute struct{}

func (absolute) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v := f.Plain(f.eval(e.args[0], rows))
	result := f.numbers(e.Type, v.Nulls)
	dst, src := bitsOf(result), bitsOf(v)[:f.Len]
	if e.Type == floatType {
		for i, x := range src {
			dst[i] = x & math.MaxInt64
		}
		return result
	}
	var union int64
	for i, x := range src {
		dst[i] = max(x, -x)
		union |= dst[i]
	}
	if union < 0 {
		open := f.list(f.Without(rows, v.Nulls))
		if i := slices.IndexFunc(open, func(row int32) bool { return dst[row] < 0 }); i >= 0 {
			f.failToFit(e, v.Value(int(open[i])))
		}
	}
	return result
}

package expr

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// pair compares two operands of one type.
type pair struct {
	asValue
	relation
}

func comparePair(r relation, a, b *Expr) *Expr {
	return build(boolType, pair{relation: r}, infixText(relationNames[r], a, b), a, b)
}

func (p pair) negate(e *Expr) *Expr { return comparePair(p.relation^anyOutcome, e.args[0], e.args[1]) }

func (p pair) test(f *Frame, e *Expr, rows, unknown vector.Mask) {
	a, b := f.compact(e.args[0], rows), f.compact(e.args[1], rows)
	if t := e.args[0].Type; isWide(a.Type) != isWide(b.Type) && isWide(t) {
		a, b = f.widened(t, a), f.widened(t, b)
	}
	f.dropNulls(f.either(a.Nulls, b.Nulls), rows, unknown)
	f.keepPairs(p.relation, a, b, rows)
}

// keepPairs narrows rows, which are NULL in neither vector, to those in which a stands in relation r to b.
func (f *Frame) keepPairs(r relation, a, b *vector.Vector, rows vector.Mask) {
	if a.Type.Kind.Variable() && (r == equal || r == less|greater) {
		for i := range rows.All() {
			rows[i>>6] &^= kernel.Bit(bytes.Equal(a.Bytes(i), b.Bytes(i)) != (r == equal)) << (i & 63)
		}
		return
	}
	if a.Type.Kind.Variable() {
		for i := range rows.All() {
			if r.holds(int64(bytes.Compare(a.Bytes(i), b.Bytes(i))), 0) == 0 {
				rows.Clear(i)
			}
		}
		return
	}
	if comparableCodes(a, b) {
		a, b = f.unscaled(a), f.unscaled(b)
	}
	if a.Type != floatType {
		if differences, size := f.calculate(kernel.Subtract, intType, a, b); size < 63 {
			first, last := r.differences()
			kernel.Keep(rows, rawbytes.Of(differences.Ints), 8, uint64(first), uint64(last))
			return
		}
	}
	x, y := f.Ranks(a)[:f.Len], f.Ranks(b)[:f.Len]
	for w := range rows {
		var passed uint64
		for i := min(w*64+63, f.Len-1); i >= w*64 && rows[w] != 0; i-- {
			passed = passed<<1 | r.holds(x[i], y[i])
		}
		rows[w] &= passed
	}
}

// comparableCodes reports whether two vectors of floats compare as the integers that they are packed as.
func comparableCodes(a, b *vector.Vector) bool {
	// Up to this magnitude, no two integers stand for the same float.
	const distinct = 1 << 50
	small := func(v *vector.Vector) bool { return v.Packed && -distinct < v.Base && v.Base < distinct }
	return a.Type == floatType && small(a) && small(b) && a.Exponent == b.Exponent
}

// unscaled returns the integers that some floats are packed as.
func (f *Frame) unscaled(v *vector.Vector) *vector.Vector {
	ints := f.view(*v)
	ints.Type, ints.Exponent = intType, 0
	return ints
}

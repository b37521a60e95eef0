package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// Integers are grouped much faster than strings of bytes. So an aggregator holds a key of wide decimals as their unscaled numbers, until it
// meets one that does not fit an int64.

// heldTypes returns the types in which an aggregator starts to hold some keys.
func heldTypes(keys []*expr.Expr) []value.Type {
	types := expr.Types(keys)
	for i, t := range types {
		if t.Kind == value.WideDecimal {
			types[i] = intType
		}
	}
	return types
}

// matchKeys brings keys, in either form of [expr.Compact], and those of the groups into the same form.
func (a *Aggregator) matchKeys(keys []*vector.Vector) {
	for i, v := range keys {
		held, t := &a.groups.Keys()[i], a.spec.Keys[i].Type
		switch heldWide := held.Type.Kind == value.WideDecimal; {
		case heldWide == (v.Type.Kind == value.WideDecimal):
		case heldWide:
			keys[i] = widened(t, v)
		default:
			if short := (&vector.Vector{Type: intType, Len: v.Len, Nulls: v.Nulls, Ints: make([]int64, v.Len)}); vector.Narrow(short.Ints, v) {
				keys[i] = short
			} else {
				wide := vector.Vector{Type: t}
				wide.AppendRange(widened(t, held), 0, held.Len)
				a.groups.replaceKey(i, wide)
			}
		}
	}
}

// exportKey returns some values of the key at a position in the type that the spec gives it.
func (a *Aggregator) exportKey(position int, v vector.Vector) vector.Vector {
	if t := a.spec.Keys[position].Type; t.Kind == value.WideDecimal && v.Type != t {
		return *widened(t, &v)
	}
	return v
}

// widened returns unscaled numbers as wide decimals of type t.
func widened(t value.Type, v *vector.Vector) *vector.Vector {
	plain := vector.WithCapacity(v.Type, v.Len)
	plain.AppendRange(v, 0, v.Len)
	return new(vector.Widen(t, plain.Ints, plain.Nulls, make([]uint64, 2*v.Len)))
}

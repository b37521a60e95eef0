package vector

import "github.com/kivi-engine/kivi/internal/base/value"

// Mix returns a plain vector of rows picked from two vectors of one type. A pick is a row of first, or the bitwise complement of a row of second.
func Mix(first, second *Vector, picks []int32) Vector {
	v := Vector{Type: first.Type, Len: len(picks)}
	source := func(pick int32) (*Vector, int) {
		if pick < 0 {
			return second, int(^pick)
		}
		return first, int(pick)
	}
	switch {
	case v.Type.Kind.Variable():
		v.Offsets = make([]uint32, len(picks)+1)
		for n, pick := range picks {
			from, i := source(pick)
			v.Offsets[n+1] = v.Offsets[n] + uint32(len(from.Bytes(i)))
		}
		v.Data = make([]byte, v.Offsets[len(picks)])
		for n, pick := range picks {
			from, i := source(pick)
			copy(v.Data[v.Offsets[n]:], from.Bytes(i))
		}
	case v.Type.Kind == value.Float64:
		v.Floats = make([]float64, len(picks))
		for n, pick := range picks {
			from, i := source(pick)
			v.Floats[n] = from.Float(i)
		}
	default:
		v.Ints = make([]int64, len(picks))
		for n, pick := range picks {
			from, i := source(pick)
			v.Ints[n] = from.Int(i)
		}
	}
	if first.Nulls != nil || second.Nulls != nil {
		for n, pick := range picks {
			if from, i := source(pick); from.IsNull(i) {
				v.setNull(n)
			}
		}
	}
	return v
}

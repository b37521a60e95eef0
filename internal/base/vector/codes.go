package vector

import "github.com/kivi-engine/kivi/internal/base/value"

// LastCode returns the greatest code of a packed vector that stands for a value.
func (v *Vector) LastCode() uint32 {
	last := uint32(min(uint64(v.MaxCode), 1<<(8*v.Width)-1))
	if v.Type.Kind.Variable() {
		return min(last, uint32(max(len(v.Offsets)-2, 0)))
	}
	return last
}

// Decode returns the value that a code of a packed vector stands for. A greater
// code never stands for a lesser value.
func (v *Vector) Decode(code uint32) value.Value {
	switch {
	case v.Type.Kind.Variable():
		return value.Value{Type: v.Type, Data: v.Entry(int(code))}
	case v.Type.Kind == value.Float64:
		return value.OfFloat(float64(v.Base+int64(code)) / float64(value.Pow10[v.Exponent]))
	default:
		return value.Value{Type: v.Type, Int: v.Base + int64(code)}
	}
}

package vector

import (
	"sync"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Fresh memory costs a page fault for every 4 KiB, which can take longer than filling it. So queries reuse each other's large buffers.
var pools [3]sync.Pool

func poolFor(t value.Type) *sync.Pool {
	switch {
	case t.Kind.Variable():
		return &pools[0]
	case t.Kind == value.Float64:
		return &pools[1]
	default:
		return &pools[2]
	}
}

// Recycled returns an empty plain vector, which may have the memory of one that has been recycled.
func Recycled(t value.Type) Vector {
	v, ok := poolFor(t).Get().(*Vector)
	if !ok {
		return Vector{Type: t}
	}
	v.Type = t
	v.Reset()
	return *v
}

// Recycle empties a vector from Recycled. Nothing may refer to its values any more.
func (v *Vector) Recycle() {
	const mostBytes = 8 << 20
	if t := v.Type; !v.Packed && cap(v.Data)+8*(cap(v.Ints)+cap(v.Floats)) <= mostBytes {
		poolFor(t).Put(new(*v))
	}
	*v = Vector{Type: v.Type}
}

package expr

import (
	"sync"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// memory is the buffers that a frame reuses.
type memory struct {
	// vectors own their values, and views do not.
	vectors, views pool[vector.Vector]
	buffers        pool[[]uint64]
	// known caches the expressions that were computed for all of Rows, by their text, and decoded the plain forms of vectors.
	known   map[string]*vector.Vector
	decoded map[*vector.Vector]*vector.Vector
	// listed and stripBuffers are for one operator at a time, once its arguments have been computed.
	listed       []int32
	stripBuffers *[2][stripRows]int64
	// inner is the frame of the combinations of codes, which shares this memory.
	inner        Frame
	innerColumns [mostSources]vector.Vector
}

// memories saves a query the page faults of fresh memory, which can cost more than its kernels.
var memories = sync.Pool{New: func() any { return new(memory) }}

// Release empties f, and makes its memory available to other frames. It invalidates earlier results.
func (f *Frame) Release() {
	if f.memory != nil {
		// Nothing may keep a batch alive, and clearing a large map would slow every later batch.
		const smallMap = 64
		for _, view := range f.views.items {
			*view = vector.Vector{}
		}
		if len(f.known)+len(f.decoded) > smallMap {
			f.known, f.decoded = nil, nil
		}
		clear(f.known)
		clear(f.decoded)
		if f.inner.sources != nil {
			f.inner, f.innerColumns = Frame{}, [mostSources]vector.Vector{}
		}
		memories.Put(f.memory)
	}
	*f = Frame{ctx: f.ctx, Positions: f.Positions}
}

// pool returns the same objects, in the same order, for each batch.
type pool[T any] struct {
	items []*T
	used  int
}

func (p *pool[T]) take() *T {
	if p.used == len(p.items) {
		p.items = append(p.items, new(T))
	}
	p.used++
	return p.items[p.used-1]
}

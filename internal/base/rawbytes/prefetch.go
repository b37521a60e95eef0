package rawbytes

import (
	"sync/atomic"
	"unsafe"
)

// recordBytes covers most rows.
const recordBytes = 160

// Prefetch starts to load the cache line of a byte, and does not wait for it.
func Prefetch(at *byte) { prefetch(uintptr(unsafe.Pointer(at)), 0) }

// PrefetchRecord is Prefetch for about a row's worth of bytes.
func PrefetchRecord(at *byte) { prefetch(uintptr(unsafe.Pointer(at)), recordBytes) }

// PrefetchFrom is Prefetch for a number of bytes, which may reach past the end of the object.
func PrefetchFrom[T any](at *T, bytes int) { prefetch(uintptr(unsafe.Pointer(at)), bytes) }

// Hint remembers the address of some bytes without keeping them alive, since prefetching freed memory is harmless. It is safe for many
// goroutines, and its zero value refers to no bytes.
type Hint struct {
	// packed has the address in its high bits, and the number of cache lines in its low bits.
	packed atomic.Uint64
}

const lineBytes, linesBits = 64, 16

// Set makes h refer to data.
func (h *Hint) Set(data []byte) {
	address := uint64(uintptr(unsafe.Pointer(unsafe.SliceData(data))))
	h.packed.Store(address<<linesBits | uint64(min(len(data)/lineBytes, 1<<linesBits-1)))
}

// Prefetch starts to load the bytes within margin of a position, which is given as a fraction of their length.
func (h *Hint) Prefetch(fraction float64, margin int) {
	packed := h.packed.Load()
	if length := int(uint16(packed)) * lineBytes; length > 0 {
		prefetch(uintptr(packed>>linesBits)+uintptr(max(int(fraction*float64(length))-margin, 0)), 2*margin)
	}
}

// Empty reports whether the hint refers to no bytes.
func (h *Hint) Empty() bool { return h.packed.Load() == 0 }

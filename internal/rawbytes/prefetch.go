package rawbytes

import "unsafe"

// recordBytes covers most rows.
const recordBytes = 160

// Prefetch starts to load the cache line of a byte, and does not wait for it.
func Prefetch(at *byte) { prefetch(unsafe.Pointer(at), 0) }

// PrefetchRecord is Prefetch for about a row's worth of bytes.
func PrefetchRecord(at *byte) { prefetch(unsafe.Pointer(at), recordBytes) }

// PrefetchFrom is Prefetch for so many bytes, which may reach past the end of the object.
func PrefetchFrom[T any](at *T, bytes int) { prefetch(unsafe.Pointer(at), bytes) }

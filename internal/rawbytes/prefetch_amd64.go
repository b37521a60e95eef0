//go:build !purego

package rawbytes

// Prefetch starts to load the cache line of a byte, and does not wait for it.
//
//go:noescape
func Prefetch(at *byte)

// PrefetchRecord is Prefetch for three lines, which may reach past the end of the data.
//
//go:noescape
func PrefetchRecord(at *byte)

//go:build !amd64 || purego

package rawbytes

// Prefetch does nothing on this platform.
func Prefetch(*byte) {}

// PrefetchRecord does nothing on this platform.
func PrefetchRecord(*byte) {}

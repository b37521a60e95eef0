//go:build !purego

package rawbytes

func prefetch(at uintptr, bytes int)

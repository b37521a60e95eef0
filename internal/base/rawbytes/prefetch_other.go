//go:build !amd64 || purego

package rawbytes

func prefetch(uintptr, int) {}

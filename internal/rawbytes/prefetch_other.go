//go:build !amd64 || purego

package rawbytes

import "unsafe"

func prefetch(unsafe.Pointer, int) {}

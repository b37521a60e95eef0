//go:build !purego

package rawbytes

import "unsafe"

//go:noescape
func prefetch(at unsafe.Pointer, bytes int)

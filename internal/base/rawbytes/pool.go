package rawbytes

import (
	"math/bits"
	"sync"
	"unsafe"
)

// Fresh memory costs a page fault for every 4 KiB, which can take longer than filling it. So queries reuse each other's large buffers.
// Each power of two has four pools.
var pools [4 * 32]sync.Pool

// leastPooledWords is the size below which the allocator is as good.
const leastPooledWords = 512

// poolOf returns the pool with the largest buffers of at most so many words.
func poolOf(words int) int {
	shift := bits.Len(uint(words)) - 3
	return 4*shift + words>>shift&3
}

func wordsIn(pool int) int { return (4 + pool&3) << (pool / 4) }

// Take returns n elements with undefined contents, in memory that may have been given back. T must have no pointers.
func Take[T any](n int) []T {
	size := int(unsafe.Sizeof(*new(T)))
	words := (n*size + 7) / 8
	if words <= leastPooledWords || poolOf(words-1)+1 >= len(pools) {
		return make([]T, n)
	}
	pool := poolOf(words-1) + 1
	first, ok := pools[pool].Get().(*uint64)
	if !ok {
		first = &make([]uint64, wordsIn(pool))[0]
	}
	return unsafe.Slice((*T)(unsafe.Pointer(first)), 8*wordsIn(pool)/size)[:n]
}

// Give lets Take reuse the whole capacity of s. Nothing may refer to that any more. T must have no pointers.
func Give[T any](s []T) {
	first, words := unsafe.Pointer(unsafe.SliceData(s)), cap(s)*int(unsafe.Sizeof(*new(T)))/8
	if words > leastPooledWords && poolOf(words) < len(pools) && uintptr(first)%8 == 0 {
		pools[poolOf(words)].Put((*uint64)(first))
	}
}

// Grow is slices.Grow for a slice that nothing else refers to. It at least doubles the capacity, and gives the old memory back.
func Grow[T any](s []T, more int) []T {
	if len(s)+more <= cap(s) {
		return s
	}
	larger := append(Take[T](max(len(s)+more, 2*cap(s)))[:0], s...)
	Give(s)
	return larger
}

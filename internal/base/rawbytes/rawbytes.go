// Package rawbytes views bytes as numbers and back without copying, so that
// kernels run on a leaf as it was read. Stored numbers are little-endian, and
// so is every platform that KiVi builds for.
package rawbytes

import "unsafe"

// Number is a type whose every bit pattern is a value.
type Number interface {
	~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int32 | ~int64 | ~float64
}

// Gap is padding that keeps a frequently written field from sharing a cache line with its neighbours in memory.
type Gap [64]byte

// As views b as numbers, leaving out a partial last one. b must be aligned for T.
func As[T Number](b []byte) []T {
	var zero T
	count := len(b) / int(unsafe.Sizeof(zero))
	if count == 0 {
		return nil
	}
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), count)
}

// Of views numbers as bytes.
func Of[T Number](numbers []T) []byte {
	var zero T
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(numbers))), len(numbers)*int(unsafe.Sizeof(zero)))
}

// OfString views s as bytes, which must not be written.
func OfString(s string) []byte {
	return unsafe.Slice(unsafe.StringData(s), len(s))
}

// Aligned returns size zero bytes, aligned for every Number.
func Aligned(size int) []byte {
	return Of(make([]uint64, (size+7)/8))[:size]
}

// Padded rounds a size up, so that what follows it stays aligned.
func Padded(size int) int { return (size + 7) &^ 7 }

// String views b as a string. Nobody may write b afterwards.
func String(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// At returns a pointer to element i of b, viewed as a slice of T. b must be aligned for T.
func At[T Number](b []byte, i int) *T {
	size := int(unsafe.Sizeof(*new(T)))
	return (*T)(unsafe.Add(unsafe.Pointer(&b[i*size+size-1]), 1-size))
}

// From views the memory that starts at first as a T, which must have no pointers and must end within the same object.
func From[T any, N Number](first *N) *T { return (*T)(unsafe.Pointer(first)) }

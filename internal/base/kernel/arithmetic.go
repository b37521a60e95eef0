package kernel

import "math/bits"

// Op is an arithmetic operation.
type Op uint8

// The operations. Only floats divide.
const (
	Add Op = iota
	Subtract
	Multiply
	Divide
)

// Ints sets each of dst to a op b, wrapping around. It returns a size such that no exact result lies outside ±2^size, so that the caller
// needs to check for an overflow only when the operands are huge.
func Ints(op Op, dst, a, b []int64) (size int) {
	n := whole(len(dst))
	bitsA, bitsB := active().ints[op](dst[:n], a[:n], b[:n])
	tailA, tailB := portable.ints[op](dst[n:], a[n:], b[n:])
	sizeA, sizeB := bits.Len64(bitsA|tailA), bits.Len64(bitsB|tailB)
	if op == Multiply {
		return sizeA + sizeB
	}
	return max(sizeA, sizeB) + 1
}

// Floats sets each of dst to a op b.
func Floats(op Op, dst, a, b []float64) {
	n := whole(len(dst))
	active().floats[op](dst[:n], a[:n], b[:n])
	portable.floats[op](dst[n:], a[n:], b[n:])
}

// magnitudes returns the union of the bits in which values differ from their sign.
func magnitudes(values []int64) (union uint64) {
	for _, x := range values {
		union |= uint64(x ^ x>>63)
	}
	return union
}

func addInts(dst, a, b []int64) (bitsA, bitsB uint64) {
	for i := range dst {
		dst[i] = a[i] + b[i]
	}
	return magnitudes(a), magnitudes(b)
}

func subtractInts(dst, a, b []int64) (bitsA, bitsB uint64) {
	for i := range dst {
		dst[i] = a[i] - b[i]
	}
	return magnitudes(a), magnitudes(b)
}

func multiplyInts(dst, a, b []int64) (bitsA, bitsB uint64) {
	for i := range dst {
		dst[i] = a[i] * b[i]
	}
	return magnitudes(a), magnitudes(b)
}

func addFloats(dst, a, b []float64) {
	for i := range dst {
		dst[i] = a[i] + b[i]
	}
}

func subtractFloats(dst, a, b []float64) {
	for i := range dst {
		dst[i] = a[i] - b[i]
	}
}

func multiplyFloats(dst, a, b []float64) {
	for i := range dst {
		dst[i] = a[i] * b[i]
	}
}

func divideFloats(dst, a, b []float64) {
	for i := range dst {
		dst[i] = a[i] / b[i]
	}
}

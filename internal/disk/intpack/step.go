package intpack

import (
	"math"
	"math/bits"
)

// divisor divides its multiples by multiplying, which is several times faster than a division.
type divisor struct {
	// inverse is that of the divisor's odd part, modulo 2^64.
	inverse uint64
	twos    int
}

func newDivisor(n uint64) divisor {
	twos := bits.TrailingZeros64(n)
	odd := n >> twos
	inverse := odd
	// Each of Newton's steps doubles the correct bits, of which there are three at first.
	for range 5 {
		inverse *= 2 - odd*inverse
	}
	return divisor{inverse, twos}
}

// quotient divides a multiple. For any other number, it returns more than any multiple could give.
func (d divisor) quotient(n uint64) uint64 { return bits.RotateLeft64(n*d.inverse, -d.twos) }

// commonStep returns the greatest common divisor of the values' distances from low, or 1 if they are all equal.
func commonStep(values []int64, low, high int64) uint64 {
	step := uint64(high - low)
	for step > 1 && len(values) > 0 {
		for rest := uint64(values[0]-low) % step; rest != 0; {
			step, rest = rest, step%rest
		}
		if step == 1 {
			break
		}
		d, greatest := newDivisor(step), math.MaxUint64/step
		for len(values) > 0 && d.quotient(uint64(values[0]-low)) <= greatest {
			values = values[1:]
		}
	}
	return max(step, 1)
}

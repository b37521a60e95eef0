package kernel

import "math/bits"

// Int128 is a signed integer wide enough for any sum of int64s.
type Int128 struct {
	Low  uint64
	High int64
}

// Wide returns n as an Int128.
func Wide(n int64) Int128 { return Int128{uint64(n), n >> 63} }

// Product returns a × b.
func Product(a, b int64) Int128 {
	high, low := bits.Mul64(uint64(a), uint64(b))
	return Int128{low, int64(high) - a>>63&b - b>>63&a}
}

// Add returns x + y.
func (x Int128) Add(y Int128) Int128 {
	low, carry := bits.Add64(x.Low, y.Low, 0)
	high, _ := bits.Add64(uint64(x.High), uint64(y.High), carry)
	return Int128{low, int64(high)}
}

// Int64 returns x, and whether it fits.
func (x Int128) Int64() (int64, bool) { return int64(x.Low), x.High == int64(x.Low)>>63 }

// Float64 returns x, rounded.
func (x Int128) Float64() float64 {
	// Taking Low as signed keeps the two terms from cancelling.
	return float64(x.High+int64(x.Low>>63))*(1<<64) + float64(int64(x.Low))
}

package kernel

import (
	"encoding/binary"
	"math/bits"
)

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

// Negate returns -x.
func (x Int128) Negate() Int128 { return Int128{^x.Low, ^x.High}.Add(Wide(1)) }

// Abs returns x without its sign.
func (x Int128) Abs() Int128 {
	if x.High < 0 {
		return x.Negate()
	}
	return x
}

// Less reports whether x is less than y.
func (x Int128) Less(y Int128) bool { return x.High < y.High || x.High == y.High && x.Low < y.Low }

// CheckedAdd returns x + y, and whether it fits.
func (x Int128) CheckedAdd(y Int128) (Int128, bool) {
	sum := x.Add(y)
	return sum, (x.High^sum.High)&(y.High^sum.High) >= 0
}

// CheckedMultiply returns x × y, and whether its magnitude is below 2^127.
func (x Int128) CheckedMultiply(y Int128) (Int128, bool) {
	a, b := x.Abs(), y.Abs()
	if a.High != 0 {
		a, b = b, a
	}
	carry, low := bits.Mul64(a.Low, b.Low)
	beyond, high := bits.Mul64(a.Low, uint64(b.High))
	high, carry = bits.Add64(high, carry, 0)
	product, fits := Int128{low, int64(high)}, a.High == 0 && beyond|carry|high>>63 == 0
	if x.High^y.High < 0 {
		product = product.Negate()
	}
	return product, fits
}

// Divide returns the quotient and the remainder of x, which is not negative, by a divisor.
func (x Int128) Divide(divisor uint64) (quotient Int128, rest uint64) {
	low, rest := bits.Div64(uint64(x.High)%divisor, x.Low, divisor)
	return Int128{low, int64(uint64(x.High) / divisor)}, rest
}

// Pow10 holds the powers of ten that fit an Int128.
var Pow10 = func() (powers [39]Int128) {
	powers[0] = Wide(1)
	for i := 1; i < len(powers); i++ {
		powers[i], _ = powers[i-1].CheckedMultiply(Wide(10))
	}
	return powers
}()

// HasDigits reports whether x can be written with so many decimal digits.
func (x Int128) HasDigits(digits int) bool {
	size := x.Abs()
	return size.High >= 0 && size.Less(Pow10[digits])
}

// AppendSortable appends 16 bytes that sort as the numbers do. They are the Data of a value.WideDecimal.
func (x Int128) AppendSortable(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, uint64(x.High)^1<<63), x.Low)
}

// FromSortable is the inverse of [Int128.AppendSortable].
func FromSortable(data []byte) Int128 {
	return Int128{binary.BigEndian.Uint64(data[8:]), int64(binary.BigEndian.Uint64(data) ^ 1<<63)}
}

package value

import (
	"encoding/binary"
	"math/big"
	"strconv"
	"strings"
)

// The Data of a WideDecimal is its unscaled number plus 2^127, big-endian, in WideBytes bytes.
const (
	// WideDigits is the precision of every WideDecimal.
	WideDigits = 38
	// WideBytes is the length of a WideDecimal's Data.
	WideBytes = 16
)

var (
	wideBias  = new(big.Int).Lsh(big.NewInt(1), 127)
	wideLimit = BigPow10(WideDigits)
)

// IsDecimal reports whether k is Decimal or WideDecimal.
func (k Kind) IsDecimal() bool { return k == Decimal || k == WideDecimal }

// BigPow10 returns 10^n.
func BigPow10(n int) *big.Int { return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil) }

// OfUnscaled returns unscaled / 10^scale as a WideDecimal, and reports whether it fits.
func OfUnscaled(unscaled *big.Int, scale uint8) (Value, bool) {
	if unscaled.CmpAbs(wideLimit) >= 0 {
		return Value{}, false
	}
	data := new(big.Int).Add(unscaled, wideBias).FillBytes(make([]byte, WideBytes))
	return Value{Type: Type{WideDecimal, scale}, Data: data}, true
}

// Unscaled returns the digits of a WideDecimal, or of a value of an integral kind, as an integer.
func (v Value) Unscaled() *big.Int {
	if v.Kind != WideDecimal {
		return big.NewInt(v.Int)
	}
	n := new(big.Int).SetBytes(v.Data)
	return n.Sub(n, wideBias)
}

// Short returns a WideDecimal as a Decimal, if its digits and its scale fit one. Most do, and are then read without a big.Int.
func (v Value) Short() (_ Value, fits bool) {
	high, low := int64(binary.BigEndian.Uint64(v.Data)^1<<63), int64(binary.BigEndian.Uint64(v.Data[8:]))
	return Value{Type: Type{Kind: Decimal, Scale: v.Scale}, Int: low}, high == low>>63 && -MaxDecimal <= low && low <= MaxDecimal && v.Scale <= DecimalDigits
}

// parseWide refuses to round.
func parseWide(text string, scale uint8) (Value, error) {
	whole, fraction, negative, err := splitDecimal(text, WideDigits, scale)
	if err != nil {
		return Value{}, err
	}
	n, _ := new(big.Int).SetString("0"+whole+fraction+strings.Repeat("0", int(scale)-len(fraction)), 10)
	if negative {
		n.Neg(n)
	}
	v, _ := OfUnscaled(n, scale)
	return v, nil
}

// ExactAsFloat reports whether a float has all the bits of n.
func ExactAsFloat(n int64) bool { return n>>53 == n>>63 }

// WideFloat returns the float that is nearest to a WideDecimal.
func (v Value) WideFloat() float64 {
	// A small number and a small power of ten are both exact as floats, so their quotient is rounded once.
	if short, fits := v.Short(); fits && ExactAsFloat(short.Int) {
		return float64(short.Int) / float64(Pow10[v.Scale])
	}
	x, _ := strconv.ParseFloat(v.String(), 64) // The text is well formed, and in range.
	return x
}

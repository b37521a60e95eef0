package value

import (
	"math"
	"math/big"
	"time"
)

// This file converts the types of Arrow and Parquet that are wider than a column's.

// ValidDate reports whether a number of days since 1970 is in the range of a Date.
func ValidDate(days int64) bool {
	return math.MinInt64/MicrosPerDay-1 <= days && days <= math.MaxInt64/MicrosPerDay
}

// Micros converts a count of units to microseconds, rounding down. It reports whether digits were cut off, and whether the result fits.
func Micros(count int64, unit time.Duration) (micros int64, cut, fits bool) {
	if unit == time.Nanosecond {
		rest := count % 1000
		return count/1000 + rest>>63, rest != 0, true
	}
	factor := int64(unit / time.Microsecond)
	return count * factor, false, math.MinInt64/factor <= count && count <= math.MaxInt64/factor
}

// ClockText formats a time of day.
func ClockText(sinceMidnight time.Duration) string {
	return time.Time{}.Add(sinceMidnight).Format("15:04:05.999999999")
}

// WideDecimalText formats a decimal of any number of digits.
func WideDecimalText(unscaled *big.Int, scale int32) string {
	power := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(scale, -scale))), nil)
	if scale <= 0 {
		return power.Mul(power, unscaled).String()
	}
	return new(big.Rat).SetFrac(unscaled, power).FloatString(int(scale))
}

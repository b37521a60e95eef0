//go:build gms_pure_go

package sqlvalue

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// AppendText appends a value that is not NULL as MySQL writes it. A Decimal must have the scale of its type.
func (t Type) AppendText(dst []byte, v value.Value) []byte {
	switch t.Kind {
	case Year:
		return fmt.Appendf(dst, "%04d", v.Int)
	case Bit:
		return append(dst, binary.BigEndian.AppendUint64(nil, uint64(v.Int))[8-(t.Digits+7)/8:]...)
	case Float:
		const floatDigits = 6
		return appendDouble(dst, v.Float(), floatDigits)
	case Double:
		return appendDouble(dst, v.Float(), 0)
	case Date:
		return appendDate(dst, v.Time())
	case Datetime:
		return appendFraction(v.Time().AppendFormat(appendDate(dst, v.Time()), " 15:04:05"), int64(v.Time().Nanosecond()/1000), t.Scale)
	case Time:
		return appendTime(dst, v.Int, t.Scale)
	}
	switch {
	case v.Kind.IsText():
		return append(dst, v.Data...)
	case v.Kind.IsDecimal():
		return v.AppendText(dst)
	default:
		return strconv.AppendInt(dst, v.Int, 10)
	}
}

// appendDouble appends at most so many digits, or for zero as many as tell x from its neighbours. Only very large and very small numbers
// get an exponent.
func appendDouble(dst []byte, x float64, mostDigits int) []byte {
	const mostPlainZeros = 15
	if x == 0 || math.IsNaN(x) || math.IsInf(x, 0) {
		return strconv.AppendFloat(dst, x, 'f', -1, 64)
	}
	var space [32]byte
	if mostDigits > 0 {
		x, _ = strconv.ParseFloat(string(strconv.AppendFloat(space[:0], x, 'e', mostDigits-1, 64)), 64)
	}
	digits, exponentText, _ := bytes.Cut(strconv.AppendFloat(space[:0], x, 'e', -1, 64), []byte{'e'})
	exponent, _ := strconv.Atoi(string(exponentText))
	_, fraction, _ := bytes.Cut(digits, []byte{'.'})
	if exponent >= -mostPlainZeros && (exponent < mostPlainZeros || len(fraction) > exponent) {
		return strconv.AppendFloat(dst, x, 'f', -1, 64)
	}
	return strconv.AppendInt(append(append(dst, digits...), 'e'), int64(exponent), 10)
}

// ZeroDate is what is stored for 0000-00-00, as in go-mysql-server. It is before every other date.
var ZeroDate = time.Date(0, 0, 0, 0, 0, 0, 0, time.UTC)

func appendDate(dst []byte, t time.Time) []byte {
	if t.Equal(ZeroDate) {
		return append(dst, "0000-00-00"...)
	}
	return t.AppendFormat(dst, "2006-01-02")
}

func appendFraction(dst []byte, micros int64, scale int) []byte {
	if scale == 0 {
		return dst
	}
	return fmt.Appendf(dst, ".%0*d", scale, micros/value.Pow10[MostTimeScale-scale])
}

func appendTime(dst []byte, micros int64, scale int) []byte {
	if micros < 0 {
		dst, micros = append(dst, '-'), -micros
	}
	return appendFraction(fmt.Appendf(dst, "%02d:%02d:%02d", micros/hour, micros/minute%60, micros/second%60), micros%second, scale)
}

package value

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"time"
)

// DaysPerMonth is the length of a month wherever an interval has no date to count from.
const DaysPerMonth = 30

// Span is the parts of an Interval. They are kept apart, since months differ in length.
type Span struct {
	Months, Days int32
	Micros       int64
}

// SpanBytes is the size of an Interval's Data. Its numbers are big-endian, and the whole days have their sign bit flipped:
//
//	whole days in all (8) | microseconds beyond those (8) | Months (4) | Days (4)
//
// So intervals sort by their length. Those of one length, such as 1 month and 30 days, have the same bytes once they are Normalized.
const SpanBytes = 24

// length returns the whole days of s, rounded down, and the microseconds beyond them.
func (s Span) length() (days, micros int64) {
	days, micros = int64(s.Months)*DaysPerMonth+int64(s.Days)+s.Micros/MicrosPerDay, s.Micros%MicrosPerDay
	if micros < 0 {
		return days - 1, micros + MicrosPerDay
	}
	return days, micros
}

// Value returns s as an Interval, whose Data it appends to buffer.
func (s Span) Value(buffer []byte) Value {
	days, micros := s.length()
	buffer = binary.BigEndian.AppendUint64(buffer, uint64(days)^1<<63)
	buffer = binary.BigEndian.AppendUint64(buffer, uint64(micros))
	buffer = binary.BigEndian.AppendUint64(buffer, uint64(s.Months)<<32|uint64(uint32(s.Days)))
	return Value{Type: Type{Kind: Interval}, Data: buffer}
}

// Span returns the parts of an Interval.
func (v Value) Span() Span {
	if len(v.Data) < SpanBytes {
		return Span{} // The slot of a NULL is empty.
	}
	s := Span{Months: int32(binary.BigEndian.Uint32(v.Data[16:])), Days: int32(binary.BigEndian.Uint32(v.Data[20:]))}
	days := int64(binary.BigEndian.Uint64(v.Data)^1<<63) - int64(s.Months)*DaysPerMonth - int64(s.Days)
	s.Micros = days*MicrosPerDay + int64(binary.BigEndian.Uint64(v.Data[8:]))
	return s
}

// Normalized returns the same parts for all spans of one length: days and less than a day, unless the days do not fit.
func (s Span) Normalized() Span {
	days, micros := s.length()
	if days < 0 && micros > 0 {
		days, micros = days+1, micros-MicrosPerDay
	}
	clamp := func(n int64) int64 { return min(max(n, math.MinInt32), math.MaxInt32) }
	kept := clamp(days)
	months := clamp((days - kept) / DaysPerMonth)
	return Span{int32(months), int32(kept), micros + (days-kept-months*DaysPerMonth)*MicrosPerDay}
}

// appendText appends s in DuckDB's format, such as 1 year 2 months 3 days 04:05:06.7.
func (s Span) appendText(dst []byte) []byte {
	start := len(dst)
	for i, count := range [...]int32{s.Months / 12, s.Months % 12, s.Days} {
		if count != 0 {
			dst = append(strconv.AppendInt(dst, int64(count), 10), [...]string{" year", " month", " day"}[i]...)
			if count != 1 && count != -1 {
				dst = append(dst, 's')
			}
			dst = append(dst, ' ')
		}
	}
	if s.Micros == 0 && len(dst) > start {
		return dst[:len(dst)-1]
	}
	size := uint64(s.Micros)
	if s.Micros < 0 {
		dst, size = append(dst, '-'), -size
	}
	const hour = 3600e6
	return time.UnixMicro(int64(size%hour)).UTC().AppendFormat(fmt.Appendf(dst, "%02d", size/hour), ":04:05.999999")
}

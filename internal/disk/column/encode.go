package column

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Encoder picks the smallest encoding for a column, in memory that it reuses.
type Encoder struct {
	// out is the vector that the chunk will decode to, without its codes.
	out        vector.Vector
	numbers    []int64
	dictionary dictionary
	textBytes  int
}

// TextBytes returns the length of the strings in the last chunk that had any.
func (e *Encoder) TextBytes() int { return e.textBytes }

// Append appends the chunk for a half-open range of rows of a plain vector. dst must be aligned, and its length a multiple of 8. The
// strings in the statistics refer to v.
func (e *Encoder) Append(dst []byte, v *vector.Vector, from, to int) ([]byte, vector.Stats) {
	e.out = vector.Vector{Len: to - from, Nulls: v.Nulls.Slice(from, to)}
	var stats vector.Stats
	var plain []byte
	switch {
	case v.Type.Kind.Variable():
		stats = e.packStrings(v, from, to)
	case v.Type.Kind == value.Float64:
		stats, plain = e.packFloats(v.Floats[from:to]), rawbytes.Of(v.Floats[from:to])
	default:
		e.numbers = append(e.numbers[:0], v.Ints[from:to]...)
		if low, high, some := e.packNumbers(); some {
			stats.Min, stats.Max = value.Value{Type: v.Type, Int: low}, value.Value{Type: v.Type, Int: high}
		}
		plain = rawbytes.Of(v.Ints[from:to])
	}
	stats.HasNull = e.out.Nulls != nil
	dst = append(e.appendHeader(dst), rawbytes.Of(e.out.Nulls)...)
	switch {
	case e.out.Packed && v.Type.Kind.Variable():
		dst, e.textBytes = e.dictionary.appendEntries(e.appendCodes(dst), v)
		return dst, stats
	case e.out.Packed:
		return e.appendCodes(dst), stats
	case v.Type.Kind.Variable():
		for _, offset := range v.Offsets[from : to+1] {
			dst = binary.LittleEndian.AppendUint32(dst, offset-v.Offsets[from])
		}
		plain = v.Data[v.Offsets[from]:v.Offsets[to]]
		e.textBytes = len(plain)
	}
	return append(dst, plain...), stats
}

func (e *Encoder) appendHeader(dst []byte) []byte {
	var flags byte
	if e.out.Packed {
		flags |= flagPacked
	}
	if e.out.Nulls != nil {
		flags |= flagNulls
	}
	dst = binary.LittleEndian.AppendUint32(append(dst, flags, e.out.Width, e.out.Exponent, 0), e.out.MaxCode)
	return binary.LittleEndian.AppendUint64(dst, uint64(e.out.Base))
}

// packNumbers packs e.numbers if their range allows, and returns the bounds of those that are not NULL.
func (e *Encoder) packNumbers() (low, high int64, some bool) {
	some = true
	if nulls := e.out.Nulls; nulls != nil {
		first := 0
		for first < len(e.numbers) && nulls.Has(first) {
			first++
		}
		var filler int64
		if some = first < len(e.numbers); some {
			filler = e.numbers[first]
		}
		for i := nulls.Next(0); i >= 0; i = nulls.Next(i + 1) {
			e.numbers[i] = filler
		}
	}
	low, high = e.numbers[0], e.numbers[0]
	for _, n := range e.numbers {
		low, high = min(low, n), max(high, n)
	}
	if span := uint64(high - low); span <= math.MaxUint32 {
		e.out.Packed, e.out.Base, e.out.MaxCode, e.out.Width = true, low, uint32(span), widthOf(uint32(span))
	}
	return low, high, some
}

func widthOf(maxCode uint32) uint8 {
	switch {
	case maxCode == 0:
		return 0
	case maxCode <= math.MaxUint8:
		return 1
	case maxCode <= math.MaxUint16:
		return 2
	default:
		return 4
	}
}

func (e *Encoder) packFloats(floats []float64) (stats vector.Stats) {
	low, high := int64(math.MaxInt64), int64(math.MinInt64)
	exponent := 0
	for i, f := range floats {
		if e.out.IsNull(i) {
			continue
		}
		rank := value.FloatRank(f)
		low, high = min(low, rank), max(high, rank)
		for ; exponent <= maxExponent; exponent++ {
			if _, exact := scale(f, exponent); exact {
				break
			}
		}
	}
	if low <= high {
		stats.Min, stats.Max = value.OfFloat(value.FloatOfRank(low)), value.OfFloat(value.FloatOfRank(high))
	}
	if exponent > maxExponent {
		return stats
	}
	e.numbers = e.numbers[:0]
	for i, f := range floats {
		n, exact := scale(f, exponent)
		if !exact && !e.out.IsNull(i) {
			return stats
		}
		e.numbers = append(e.numbers, n)
	}
	if e.packNumbers(); e.out.Packed {
		e.out.Exponent = uint8(exponent)
	}
	return stats
}

// scale returns f times a power of ten, and whether dividing that gives back exactly f.
func scale(f float64, exponent int) (int64, bool) {
	const largestExact = 1 << 53
	power := float64(value.Pow10[exponent])
	scaled := math.RoundToEven(f * power)
	if !(math.Abs(scaled) < largestExact) {
		return 0, false
	}
	n := int64(scaled)
	return n, math.Float64bits(float64(n)/power) == math.Float64bits(f)
}

func (e *Encoder) packStrings(v *vector.Vector, from, to int) (stats vector.Stats) {
	var packed bool
	if e.numbers, packed = e.dictionary.build(e.numbers[:0], v, from, to); !packed {
		return boundStrings(v, from, to)
	}
	e.packNumbers()
	if entries := e.dictionary.sorted; len(entries) > 0 {
		stats.Min, stats.Max = v.Value(entries[0].row), v.Value(entries[len(entries)-1].row)
	}
	return stats
}

// boundStrings finds the bounds of a range of strings. It dismisses most rows by their first byte.
func boundStrings(v *vector.Vector, from, to int) (stats vector.Stats) {
	var low, high byte
	for i := from; i < to; i++ {
		if text := v.Entry(i); len(text) > 0 && low < text[0] && text[0] < high {
			continue
		}
		stats.Add(v.Value(i))
		low, high = firstByte(stats.Min.Data), firstByte(stats.Max.Data)
	}
	return stats
}

func firstByte(text []byte) byte {
	if len(text) == 0 {
		return 0
	}
	return text[0]
}

func (e *Encoder) appendCodes(dst []byte) []byte {
	start, length := len(dst), rawbytes.Padded(len(e.numbers)*int(e.out.Width))
	dst = slices.Grow(dst, length)[:start+length]
	codes := dst[start:]
	clear(codes[max(length-8, 0):])
	switch e.out.Width {
	case 1:
		narrow(codes, e.numbers, e.out.Base)
	case 2:
		narrow(rawbytes.As[uint16](codes), e.numbers, e.out.Base)
	case 4:
		narrow(rawbytes.As[uint32](codes), e.numbers, e.out.Base)
	}
	return dst
}

func narrow[C uint8 | uint16 | uint32](codes []C, numbers []int64, base int64) {
	codes = codes[:len(numbers)]
	for i, n := range numbers {
		codes[i] = C(n - base)
	}
}

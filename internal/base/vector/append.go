package vector

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// The methods of this file build a plain vector that is not shared yet,
// starting from Vector{Type: t}.

// Reset empties v and keeps its memory.
func (v *Vector) Reset() {
	*v = Vector{Type: v.Type, Ints: v.Ints[:0], Floats: v.Floats[:0], Offsets: v.Offsets[:0], Data: v.Data[:0]}
}

// Append adds a value of the vector's type, or NULL.
func (v *Vector) Append(x value.Value) {
	switch {
	case v.Type.Kind.Variable():
		v.appendEntry(x.Data)
	case v.Type.Kind == value.Float64:
		v.Floats = append(v.Floats, x.Float())
	default:
		v.Ints = append(v.Ints, x.Int)
	}
	v.grow(1)
	if x.IsNull() {
		v.setNull(v.Len - 1)
	}
}

// AppendBytes adds a string, or bytes.
func (v *Vector) AppendBytes(data []byte) {
	v.appendEntry(data)
	v.grow(1)
}

// Extend adds rows to a vector of numbers, and returns them for the caller to set, in the representation of value.Value.Int.
func (v *Vector) Extend(rows int) []int64 {
	from := v.Len
	v.Reserve(rows)
	if v.grow(rows); v.Type.Kind == value.Float64 {
		v.Floats = v.Floats[:v.Len]
		return rawbytes.As[int64](rawbytes.Of(v.Floats[from:]))
	}
	v.Ints = v.Ints[:v.Len]
	return v.Ints[from:]
}

// AppendRange adds the rows of src from from, inclusive, to to, exclusive.
func (v *Vector) AppendRange(src *Vector, from, to int) {
	switch {
	case from == to:
		return
	case v.Type.Kind.Variable():
		v.appendEntries(src, from, to)
	case v.Type.Kind == value.Float64 && src.Packed:
		start := len(v.Floats)
		v.Floats = appendCodes(v.Floats, src, from, to)
		if src.Exponent > 0 {
			divisor := divisors[src.Exponent]
			for i := start; i < len(v.Floats); i++ {
				v.Floats[i] /= divisor
			}
		}
	case v.Type.Kind == value.Float64:
		v.Floats = append(v.Floats, src.Floats[from:to]...)
	case src.Packed:
		v.Ints = appendCodes(v.Ints, src, from, to)
	default:
		v.Ints = append(v.Ints, src.Ints[from:to]...)
	}
	shift := v.Len - from
	v.grow(to - from)
	if src.Nulls != nil {
		nulls := src.Nulls[:MaskWords(to)]
		for i := nulls.Next(from); i >= 0 && i < to; i = nulls.Next(i + 1) {
			v.setNull(i + shift)
		}
	}
}

// AppendRows adds the listed rows of src, in the order of the list.
func (v *Vector) AppendRows(src *Vector, rows []int32) {
	switch {
	case len(rows) == 0:
	case v.Type.Kind.Variable():
		v.appendPickedEntries(src, rows)
	case v.Type.Kind == value.Float64:
		start := len(v.Floats)
		if v.Floats = appendPicked(v.Floats, src.Floats, src, rows); src.Packed && src.Exponent > 0 {
			for i := start; i < len(v.Floats); i++ {
				v.Floats[i] /= divisors[src.Exponent]
			}
		}
	default:
		v.Ints = appendPicked(v.Ints, src.Ints, src, rows)
	}
	start := v.Len
	v.grow(len(rows))
	if src.Nulls != nil {
		v.pickNulls(start, src.Nulls, rows)
	}
}

// pickNulls marks the rows from start on as NULL where the listed rows of a mask are set. It does not branch on each, since NULLs are random.
func (v *Vector) pickNulls(start int, nulls Mask, rows []int32) {
	for len(rows) > 0 {
		part, word := rows[:min(len(rows), 64-start&63)], uint64(0)
		for i, row := range part {
			word |= nulls[row>>6] >> (row & 63) & 1 << (i & 63)
		}
		if word != 0 {
			if v.Nulls == nil {
				v.Nulls = NewMask(v.Len)
			}
			v.Nulls[start>>6] |= word << (start & 63)
		}
		start, rows = start+len(part), rows[len(part):]
	}
}

// Pick makes v the listed rows of src, in v's own memory. It keeps a dictionary, which v then shares, so v must serve only as the result of
// Pick for that one src.
func (v *Vector) Pick(src *Vector, rows []int32) {
	if !src.Packed || src.Width != 2 {
		v.Reset()
		v.AppendRows(src, rows)
		return
	}
	codes, from := slices.Grow(rawbytes.As[uint16](v.Codes[:cap(v.Codes)])[:0], len(rows))[:len(rows)], rawbytes.As[uint16](src.Codes)
	for i, row := range rows {
		codes[i] = from[row]
	}
	*v = *src
	if v.Len, v.Nulls, v.Codes = len(rows), nil, rawbytes.Of(codes[:cap(codes)])[:2*len(rows)]; src.Nulls != nil {
		v.pickNulls(0, src.Nulls, rows)
	}
}

func (v *Vector) appendEntry(data []byte) {
	if len(v.Offsets) == 0 {
		v.Offsets = append(v.Offsets, 0)
	}
	v.Data = append(v.Data, data...)
	v.Offsets = append(v.Offsets, uint32(len(v.Data)))
}

func (v *Vector) appendEntries(src *Vector, from, to int) {
	if src.Packed {
		var rows [512]int32
		for ; from < to; from += len(rows) {
			part := rows[:min(to-from, len(rows))]
			for i := range part {
				part[i] = int32(from + i)
			}
			v.appendPickedEntries(src, part)
		}
		return
	}
	if len(v.Offsets) == 0 {
		v.Offsets = append(v.Offsets, 0)
	}
	shift := uint32(len(v.Data)) - src.Offsets[from]
	v.Data = append(v.Data, src.Data[src.Offsets[from]:src.Offsets[to]]...)
	before := len(v.Offsets)
	if v.Offsets = append(v.Offsets, src.Offsets[from+1:to+1]...); shift != 0 {
		for i := range v.Offsets[before:] {
			v.Offsets[before+i] += shift
		}
	}
}

func (v *Vector) grow(rows int) {
	v.Len += rows
	for v.Nulls != nil && len(v.Nulls) < MaskWords(v.Len) {
		v.Nulls = append(v.Nulls, 0)
	}
}

func (v *Vector) setNull(i int) {
	if v.Nulls == nil {
		v.Nulls = NewMask(v.Len)
	}
	v.Nulls.Set(i)
}

// appendCodes appends Base + code for some rows of a packed vector.
func appendCodes[T int64 | float64](dst []T, src *Vector, from, to int) []T {
	dst = slices.Grow(dst, to-from)
	out := dst[len(dst) : len(dst)+to-from]
	switch src.Width {
	case 0:
		for i := range out {
			out[i] = T(src.Base)
		}
	case 1:
		widen(out, src.Codes[from:to], src.Base)
	case 2:
		widen(out, rawbytes.As[uint16](src.Codes)[from:to], src.Base)
	default:
		widen(out, rawbytes.As[uint32](src.Codes)[from:to], src.Base)
	}
	return dst[:len(dst)+len(out)]
}

func widen[T int64 | float64, C uint8 | uint16 | uint32](dst []T, codes []C, base int64) {
	dst = dst[:len(codes)]
	for i, code := range codes {
		dst[i] = T(base + int64(code))
	}
}

// WithCapacity returns an empty plain vector with memory for a number of rows.
func WithCapacity(t value.Type, rows int) Vector {
	v := Vector{Type: t}
	v.Reserve(rows)
	return v
}

// Reserve allocates memory for more rows, not counting the data of strings. It doubles the capacity, so a vector that grows large is copied
// less often than by append.
func (v *Vector) Reserve(rows int) { v.reserve(rows, v.Len) }

// ReserveExactly is Reserve for a caller that plans the growth itself.
func (v *Vector) ReserveExactly(rows int) { v.reserve(rows, 0) }

func (v *Vector) reserve(rows, extra int) {
	switch {
	case v.Type.Kind.Variable():
		if v.Offsets = reserve(v.Offsets, rows+1, extra); v.Type.Kind == value.WideDecimal {
			v.Data = reserve(v.Data, value.WideBytes*rows, value.WideBytes*extra)
		}
	case v.Type.Kind == value.Float64:
		v.Floats = reserve(v.Floats, rows, extra)
	default:
		v.Ints = reserve(v.Ints, rows, extra)
	}
}

func reserve[T rawbytes.Number](s []T, more, extra int) []T {
	if len(s)+more <= cap(s) {
		return s
	}
	return append(make([]T, 0, len(s)+more+extra), s...)
}

// appendPicked appends the listed rows of a vector of numbers, which are plain unless it is packed. For those it appends Base + code.
func appendPicked[T int64 | float64](dst, plain []T, src *Vector, rows []int32) []T {
	if src.Packed {
		return appendCodesOf(dst, src, src.Base, rows)
	}
	dst = slices.Grow(dst, len(rows))
	out := dst[len(dst) : len(dst)+len(rows)]
	for i, row := range rows {
		out[i] = plain[row]
	}
	return dst[:len(dst)+len(rows)]
}

// appendCodesOf appends base + code for the listed rows of a packed vector.
func appendCodesOf[T int64 | float64](dst []T, src *Vector, base int64, rows []int32) []T {
	dst = slices.Grow(dst, len(rows))
	switch out := dst[len(dst) : len(dst)+len(rows)]; src.Width {
	case 0:
		for i := range out {
			out[i] = T(base)
		}
	case 1:
		widenPicked(out, src.Codes, base, rows)
	case 2:
		widenPicked(out, rawbytes.As[uint16](src.Codes), base, rows)
	default:
		widenPicked(out, rawbytes.As[uint32](src.Codes), base, rows)
	}
	return dst[:len(dst)+len(rows)]
}

func widenPicked[T int64 | float64, C uint8 | uint16 | uint32](dst []T, codes []C, base int64, rows []int32) {
	dst = dst[:len(rows)]
	for i, row := range rows {
		dst[i] = T(base + int64(codes[row]))
	}
}

func (v *Vector) appendPickedEntries(src *Vector, rows []int32) {
	if len(v.Offsets) == 0 {
		v.Offsets = append(v.Offsets, 0)
	}
	if src.Type.Kind == value.WideDecimal && !src.Packed && int(src.Offsets[src.Len]) == value.WideBytes*src.Len && src.Offsets[0] == 0 {
		v.appendPickedWide(src.Data, rows)
		return
	}
	entryOf := func(row int32) uint32 {
		if src.Packed {
			return src.Code(int(row))
		}
		return uint32(row)
	}
	// The offsets come first, so that the cache misses overlap and the data grows once.
	first, at := len(v.Offsets), len(v.Data)
	v.Offsets = slices.Grow(v.Offsets, len(rows))[:first+len(rows)]
	offsets, ends, end := src.Offsets, v.Offsets[first:], at
	for i, row := range rows {
		entry := entryOf(row)
		end += int(offsets[entry+1] - offsets[entry])
		ends[i] = uint32(end)
	}
	v.Data = reserve(v.Data, end-at, at/2)[:end]
	// A short string is copied with the bytes after it, which takes no call and no branch on its length.
	const short = 32
	for i, row := range rows {
		from, to := int(offsets[entryOf(row)]), int(ends[i])
		if to-at <= short && from+short <= len(src.Data) && at+short <= end {
			words := [short]byte(src.Data[from:])
			*(*[short]byte)(v.Data[at:]) = words
		} else {
			copy(v.Data[at:to], src.Data[from:])
		}
		at = to
	}
}

// appendPickedWide is appendPickedEntries for entries that all have the size of a wide decimal, and so are found without their offsets.
func (v *Vector) appendPickedWide(data []byte, rows []int32) {
	const size = value.WideBytes
	first, start := len(v.Offsets), len(v.Data)
	v.Offsets, v.Data = slices.Grow(v.Offsets, len(rows))[:first+len(rows)], slices.Grow(v.Data, size*len(rows))[:start+size*len(rows)]
	offsets, out := v.Offsets[first:], v.Data[start:]
	for i, row := range rows {
		*(*[size]byte)(out[size*i:]) = [size]byte(data[size*int(row):])
		offsets[i] = uint32(start + size*(i+1))
	}
}

package vector

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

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

// Pick makes v the listed rows of src, in v's own memory. It keeps codes of 16 bits, and shares their dictionary, so v must serve only as the result of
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

// appendPicked appends the listed rows of a vector of numbers, which are plain unless it is packed. For those it appends Base + code.
func appendPicked[T int64 | float64](dst, plain []T, src *Vector, rows []int32) []T {
	dst = slices.Grow(dst, len(rows))
	switch out, base := dst[len(dst):len(dst)+len(rows)], src.Base; {
	case !src.Packed:
		for i, row := range rows {
			out[i] = plain[row]
		}
	case src.Width == 0:
		for i := range out {
			out[i] = T(base)
		}
	case src.Width == 1:
		widenPicked(out, src.Codes, base, rows)
	case src.Width == 2:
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

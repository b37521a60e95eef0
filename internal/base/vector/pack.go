package vector

import "github.com/kivi-engine/kivi/internal/base/rawbytes"

// Packed returns the listed rows of a plain vector of integers as the narrowest codes that its values allow, and reports false if those
// would take 8 bytes. The codes may be given to [rawbytes.Give].
func Packed(src *Vector, rows []int32) (v Vector, ok bool) {
	least, greatest := src.Ints[0], src.Ints[0]
	for _, n := range src.Ints[:src.Len] {
		least, greatest = min(least, n), max(greatest, n)
	}
	span := uint64(greatest - least)
	v = Vector{Type: src.Type, Len: len(rows), Packed: true, Base: least, MaxCode: uint32(span)}
	switch {
	case span == 0:
	case span < 1<<8:
		v.Width, v.Codes = 1, pickCodes[uint8](src.Ints, least, rows)
	case span < 1<<16:
		v.Width, v.Codes = 2, pickCodes[uint16](src.Ints, least, rows)
	case span < 1<<32:
		v.Width, v.Codes = 4, pickCodes[uint32](src.Ints, least, rows)
	default:
		return Vector{}, false
	}
	if src.Nulls != nil {
		v.pickNulls(0, src.Nulls, rows)
	}
	return v, true
}

func pickCodes[C uint8 | uint16 | uint32](numbers []int64, base int64, rows []int32) []byte {
	codes := rawbytes.Take[C](len(rows))
	for i, row := range rows {
		codes[i] = C(numbers[row] - base)
	}
	all := rawbytes.Of(codes[:cap(codes)])
	return all[:len(rawbytes.Of(codes))]
}

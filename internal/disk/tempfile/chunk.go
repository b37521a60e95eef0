package tempfile

import (
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A chunk is vectors as they are in memory, so that decoding copies nothing. Its types, rows and checksum are not stored: the Run that
// wrote it remembers them. Each part is padded to 8 bytes.
//
//	each column: header | if packed: i64 base, i64 entries, codes | NULL mask, if any | numbers, or offsets and data
type header struct {
	hasNulls, packed bool
	width, exponent  uint8
	maxCode          uint32
}

// encode returns the chunk of a batch that has no Live mask, in memory that may be given to [rawbytes.Give].
func encode(b *vector.Batch) []byte {
	const mostPadding = 8 * 8
	data := rawbytes.Take[byte](b.Size() + mostPadding*len(b.Columns))[:0]
	put := func(part []byte) {
		data = append(data, part...)
		data = append(data, make([]byte, -len(data)&7)...)
	}
	for i := range b.Columns {
		v := &b.Columns[i]
		var word [1]uint64
		*rawbytes.From[header](&word[0]) = header{v.Nulls != nil, v.Packed, v.Width, v.Exponent, v.MaxCode}
		if put(rawbytes.Of(word[:])); v.Packed {
			put(rawbytes.Of([]int64{v.Base, int64(len(v.Offsets))}))
			put(v.Codes[:v.Len*int(v.Width)])
		}
		put(rawbytes.Of(v.Nulls))
		put(rawbytes.Of(v.Ints))
		put(rawbytes.Of(v.Floats))
		put(rawbytes.Of(v.Offsets))
		put(v.Data)
	}
	return data
}

func decode(data []byte, types []value.Type, rows int) *vector.Batch {
	take := func(size int) (part []byte) {
		part, data = data[:size:size], data[rawbytes.Padded(size):]
		return part
	}
	b := &vector.Batch{Len: rows, Columns: make([]vector.Vector, len(types))}
	for i, t := range types {
		v, h, offsets := &b.Columns[i], rawbytes.From[header](&take(8)[0]), rows+1
		if *v = (vector.Vector{Type: t, Len: rows, Packed: h.packed, Width: h.width, Exponent: h.exponent, MaxCode: h.maxCode}); h.packed {
			numbers := rawbytes.As[int64](take(2 * 8))
			v.Base, offsets, v.Codes = numbers[0], int(numbers[1]), take(rows*int(h.width))
		}
		if h.hasNulls {
			v.Nulls = rawbytes.As[uint64](take(8 * vector.MaskWords(rows)))
		}
		switch {
		case t.Kind.Variable():
			v.Offsets = rawbytes.As[uint32](take(4 * offsets))
			v.Data = take(int(v.Offsets[offsets-1]))
		case h.packed:
		case t.Kind == value.Float64:
			v.Floats = rawbytes.As[float64](take(8 * rows))
		default:
			v.Ints = rawbytes.As[int64](take(8 * rows))
		}
	}
	return b
}

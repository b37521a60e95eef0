package tempfile

import (
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// encode returns a chunk, which is plain vectors as they are in memory, so that decoding copies nothing. The chunk's types, rows and
// checksum are not stored: the Run that wrote it remembers them.
//
//	each column: u8 has NULLs | NULL mask, if so | numbers, or offsets and data;  each part padded to 8 bytes

func encode(b *vector.Batch) []byte {
	size := 0
	for i := range b.Columns {
		size += b.Columns[i].Size() + 3*8
	}
	data := make([]byte, 0, size)
	put := func(part []byte) {
		data = append(data, part...)
		data = data[:rawbytes.Padded(len(data))]
	}
	for i := range b.Columns {
		v := &b.Columns[i]
		put([]byte{byte(min(len(v.Nulls), 1))})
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
		v := &b.Columns[i]
		if v.Type, v.Len = t, rows; take(1)[0] != 0 {
			v.Nulls = rawbytes.As[uint64](take(8 * vector.MaskWords(rows)))
		}
		switch {
		case t.Kind.Variable():
			v.Offsets = rawbytes.As[uint32](take(4 * (rows + 1)))
			v.Data = take(int(v.Offsets[rows]))
		case t.Kind == value.Float64:
			v.Floats = rawbytes.As[float64](take(8 * rows))
		default:
			v.Ints = rawbytes.As[int64](take(8 * rows))
		}
	}
	return b
}

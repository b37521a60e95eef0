// Package stripe stores the columns of a large leaf so that a scan reads only its columns, and a point read only a few rows.
//
// The rows are cut into stripes of equal length, and a column's share of a stripe is a piece. A piece is decoded with only the column's
// description and its prelude, which has its dictionary and its table of symbols. The body has either each column's prelude and pieces
// together, or, if it is interleaved, all preludes and then each stripe's pieces together. The head says where they are:
//
//	uvarint rows, rows of a stripe, 1 if interleaved, columns
//	each column: u8 flags | u8 text codec | u8 width | u8 exponent | uvarint max code | varint base
//	             uvarint offset and length of the prelude in the body | bytes prelude, if it is here instead
//	u32 offsets in the body: of each stripe and the end, once if interleaved, and otherwise for each column that has pieces
//	u32 end of each stripe's first key | those keys
//
//	piece    uvarint length | the marks of the NULLs, if the column has any | numbers, or lengths and text
//	prelude  the table of symbols, if the codec has one | the dictionary, if there is one
//
// Package intpack encodes the marks, numbers and lengths. A column decodes to the same form of vector that it was encoded from.
package stripe

import (
	"bytes"
	"encoding/binary"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/disk/intpack"
)

// MaxRows is the most rows that can be encoded together.
const MaxRows = 1 << 20

const (
	// flagPacked is vector.Vector.Packed.
	flagPacked = 1 << iota
	flagNulls
	flagAllNull
	// flagIndexed says that the pieces of a column of numbers hold indexes into a dictionary.
	flagIndexed
	unknownFlags
)

// description is what the head says of a column.
type description struct {
	flags           uint8
	codec           textCodec
	width, exponent uint8
	maxCode         uint32
	base            int64
	// The prelude is either in the body or inline.
	preludeAt, preludeBytes uint32
	inline                  []byte
	// position counts the earlier columns that have pieces.
	position int
}

// hasPieces reports whether the rows differ.
func (d *description) hasPieces() bool {
	return d.flags&flagPacked == 0 || d.width != 0 || d.flags&flagNulls != 0
}

func (d *description) append(dst []byte) []byte {
	dst = binary.AppendUvarint(append(dst, d.flags, byte(d.codec), d.width, d.exponent), uint64(d.maxCode))
	dst = binary.AppendUvarint(binary.AppendVarint(dst, d.base), uint64(d.preludeAt))
	return codec.AppendBytes(binary.AppendUvarint(dst, uint64(d.preludeBytes)), d.inline)
}

func readDescription(r *codec.Reader) description {
	d := description{
		flags: r.Byte(), codec: textCodec(r.Byte()), width: r.Byte(), exponent: r.Byte(), maxCode: uint32(r.Uvarint()), base: r.Varint(),
		preludeAt: uint32(r.Uvarint()), preludeBytes: uint32(r.Uvarint()), inline: r.Bytes(),
	}
	if d.flags >= unknownFlags || d.codec >= unknownCodec || d.width == 3 || d.width > 4 {
		r.Fail()
	}
	return d
}

// Head says where the pieces are. It is immutable once shared.
type Head struct {
	Rows, StripeRows, Stripes int
	interleaved               bool
	columns                   []description
	offsets, keyEnds, keys    words
}

// words is little-endian u32s, or the bytes that such point into.
type words []byte

func (w words) at(i int) int { return int(binary.LittleEndian.Uint32(w[4*i:])) }

// Parse makes h a head that refers to data. It reuses the memory of h.
func (h *Head) Parse(data []byte) error {
	r := codec.NewReader(data)
	rows, stripeRows := r.Uvarint(), r.Uvarint()
	if rows == 0 || rows > MaxRows || stripeRows == 0 || stripeRows > intpack.MaxValues || stripeRows&(stripeRows-1) != 0 {
		return codec.ErrMalformed
	}
	h.Rows, h.StripeRows, h.Stripes = int(rows), int(stripeRows), int((rows+stripeRows-1)/stripeRows)
	h.interleaved, h.columns = r.Uvarint() == 1, resize(h.columns, r.Count())
	lists := 0
	for i := range h.columns {
		h.columns[i] = readDescription(&r)
		if h.columns[i].position = lists; h.columns[i].hasPieces() {
			lists++
		}
	}
	if h.interleaved {
		lists = 1
	}
	h.offsets, h.keyEnds = r.Take(4*lists*(h.Stripes+1)), r.Take(4*h.Stripes)
	h.keys = r.Take(r.Len())
	for s, start := 0, 0; s < h.Stripes && r.Err() == nil; s++ {
		end := h.keyEnds.at(s)
		if end <= start || end > len(h.keys) {
			r.Fail()
		}
		start = end
	}
	return r.Err()
}

// Columns returns the number of columns.
func (h *Head) Columns() int { return len(h.columns) }

// IsConstant reports whether a column has the same value in every row.
func (h *Head) IsConstant(column int) bool { return !h.columns[column].hasPieces() }

// FirstKey returns the key of a stripe's first row.
func (h *Head) FirstKey(stripe int) []byte {
	start, end := 0, h.keyEnds.at(stripe)
	if stripe > 0 {
		start = h.keyEnds.at(stripe - 1)
	}
	return h.keys[start:end:end]
}

// StartingBelow returns the number of stripes whose first key is below k.
func (h *Head) StartingBelow(k []byte) int {
	return sort.Search(h.Stripes, func(s int) bool { return bytes.Compare(h.FirstKey(s), k) >= 0 })
}

package stripe

import (
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/column"
	"github.com/kivi-engine/kivi/internal/disk/fsst"
	"github.com/kivi-engine/kivi/internal/disk/intpack"
)

// Reader decodes some columns of some stripes. Call Plan, read the extents that it returns, and then decode each column. Its zero value is
// ready, and it may be used again.
type Reader struct {
	// Transient lets what is decoded become invalid at the next call of Plan, which saves allocating it.
	Transient bool

	head *Head
	// The stripes from first to end have so many rows.
	first, end, rows int
	extents          []block.Extent
	// planned has, for each column, the positions in extents of its prelude and its pieces.
	planned []struct{ prelude, pieces int }
	arena   []byte

	// The rest is memory for one column.
	pieces  [][]byte
	entries []uint64
	numbers intpack.Decoder
	symbols fsst.Table
	group   entryGroup
}

// Plan starts on the stripes from first up to end. It returns the extents of the body that the wanted columns need, whose Data the caller
// must set.
func (r *Reader) Plan(h *Head, first, end int, wanted func(column int) bool) []block.Extent {
	r.head, r.first, r.end, r.rows = h, first, end, min(end*h.StripeRows, h.Rows)-first*h.StripeRows
	r.extents, r.planned, r.arena = r.extents[:0], resize(r.planned, len(h.columns)), r.arena[:0]
	stripes := false
	for i := range h.columns {
		d := &h.columns[i]
		if !wanted(i) {
			continue
		}
		if r.planned[i].prelude = len(r.extents); d.preludeBytes > 0 {
			r.extents = append(r.extents, block.Extent{From: int(d.preludeAt), To: int(d.preludeAt) + int(d.preludeBytes)})
		}
		if r.planned[i].pieces, stripes = len(r.extents), stripes || d.hasPieces(); d.hasPieces() && !h.interleaved {
			r.planPieces(d.position)
		}
	}
	if h.interleaved && stripes {
		r.planPieces(0)
	}
	return r.extents
}

func (r *Reader) planPieces(list int) {
	offsets := r.head.offsets[4*list*(r.head.Stripes+1):]
	r.extents = append(r.extents, block.Extent{From: offsets.at(r.first), To: offsets.at(r.end)})
}

// Rows returns the number of rows in the planned stripes.
func (r *Reader) Rows() int { return r.rows }

// rowsOf returns the rows of one of the planned stripes, counted from the first.
func (r *Reader) rowsOf(i int) (from, to int) {
	return i * r.head.StripeRows, min((i+1)*r.head.StripeRows, r.rows)
}

// allocate returns aligned bytes of any content.
func (r *Reader) allocate(size int) []byte {
	if !r.Transient {
		return rawbytes.Aligned(size)
	}
	if len(r.arena)+rawbytes.Padded(size) > cap(r.arena) {
		r.arena = rawbytes.Aligned(2 * (cap(r.arena) + rawbytes.Padded(size)))[:0]
	}
	start := len(r.arena)
	r.arena = r.arena[:start+rawbytes.Padded(size)]
	return r.arena[start : start+size : start+size]
}

// cutPiece returns the piece that data starts with, or nil, and the rest. The piece keeps the capacity that follows it.
func cutPiece(data []byte) (piece, rest []byte) {
	length, size := binary.Uvarint(data)
	if size <= 0 || length > uint64(len(data)-size) {
		return nil, nil
	}
	return data[size : size+int(length)], data[size+int(length):]
}

// findPieces lists a column's pieces in r.pieces. One that is missing is nil, which no decoder accepts.
func (r *Reader) findPieces(i int) {
	h, d := r.head, &r.head.columns[i]
	r.pieces = r.pieces[:0]
	var piece, rest []byte
	switch {
	case !d.hasPieces():
	case h.interleaved:
		all := &r.extents[len(r.extents)-1]
		for s := r.first; s < r.end; s++ {
			rest = all.Data[min(max(h.offsets.at(s)-all.From, 0), len(all.Data)):]
			for range d.position + 1 {
				piece, rest = cutPiece(rest)
			}
			r.pieces = append(r.pieces, piece)
		}
	default:
		rest = r.extents[r.planned[i].pieces].Data
		for range r.end - r.first {
			piece, rest = cutPiece(rest)
			r.pieces = append(r.pieces, piece)
		}
	}
}

// read decodes all of a planned column but its dictionary of strings, whose stored form it returns.
func (r *Reader) read(i int, t value.Type, v *vector.Vector) (dictionary []byte, ok bool) {
	d := &r.head.columns[i]
	prelude := d.inline
	if d.preludeBytes > 0 {
		prelude = r.extents[r.planned[i].prelude].Data
	}
	if d.codec == codecSymbols {
		stored := codec.NewReader(prelude)
		if r.symbols.Read(&stored); stored.Err() != nil {
			return nil, false
		}
		prelude = prelude[len(prelude)-stored.Len():]
	}
	*v = vector.Vector{Type: t, Len: r.rows}
	r.findPieces(i)
	switch {
	case !r.readNulls(v, d):
		return nil, false
	case d.flags&flagPacked != 0:
		v.Packed, v.Width, v.Exponent, v.MaxCode, v.Base = true, d.width, d.exponent, d.maxCode, d.base
		size := v.Len * int(v.Width)
		v.Codes = r.allocate(rawbytes.Padded(size))[:size]
		return prelude, r.readSlots(v.Codes, int(v.Width), d, prelude) && column.CodesInRange(v)
	case t.Kind.Variable():
		return nil, r.readStrings(v, d.codec)
	}
	slots := r.allocate(8 * v.Len)
	if t.Kind == value.Float64 {
		v.Floats = rawbytes.As[float64](slots)
	} else {
		v.Ints = rawbytes.As[int64](slots)
	}
	return nil, r.readSlots(slots, 8, d, prelude)
}

// Column decodes a planned column into v.
func (r *Reader) Column(i int, t value.Type, v *vector.Vector) error {
	dictionary, ok := r.read(i, t, v)
	if !ok || v.Packed && t.Kind.Variable() && !r.readDictionary(v, dictionary, r.head.columns[i].codec) {
		return codec.ErrMalformed
	}
	return nil
}

// ColumnFor is Column for a caller that looks at only one row. It decodes only that row's entry of a dictionary, and gives it to all rows.
func (r *Reader) ColumnFor(row, i int, t value.Type, v *vector.Vector) error {
	dictionary, ok := r.read(i, t, v)
	if ok && v.Packed && t.Kind.Variable() {
		v.Data, ok = r.readEntry(int(v.Code(row)), &r.head.columns[i], dictionary)
		v.Width, v.MaxCode, v.Codes, v.Offsets = 0, 0, nil, slices.Clip(rawbytes.As[uint32](r.allocate(8)))
		v.Offsets[0], v.Offsets[1] = 0, uint32(len(v.Data))
	}
	if !ok {
		return codec.ErrMalformed
	}
	return nil
}

package stripe

import (
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/intpack"
)

const (
	// stripeBytes bounds the decoded size of an interleaved stripe, and textPieceBytes that of a piece otherwise.
	stripeBytes, textPieceBytes = 4 << 10, 32 << 10
	// A short prelude is put into the head. If the body is interleaved, that spares a point read its second read, and is worth more bytes.
	inlineBytes, interleavedInlineBytes = 128, 3 << 10
)

// Encoder encodes the leaves of one table, in memory that it reuses.
type Encoder struct {
	// Interleave makes a point read take one read of the disk, and a scan read all columns.
	Interleave bool
	// Saving is the share of its bytes that compressing text must save.
	Saving float64
	// MostRows limits the rows of a stripe further, unless it is zero.
	MostRows int

	stripeRows int
	columns    []encodedColumn
	// data has the preludes and the pieces.
	data, head, body []byte

	// The rest is memory for one column.
	numbers, indexes, entries []int64
	slots                     []int32
	piece, suffixes, sample   []byte
}

type encodedColumn struct {
	description
	text textEncoder
	// The prelude starts at start in Encoder.data. It is followed by the pieces, and bounds has the start of each and the end of the last.
	start  int
	bounds []int
}

// Encode returns the head and the body for columns of equal length, valid until the next call. appendKey appends the key of a row.
func (e *Encoder) Encode(columns []vector.Vector, appendKey func(dst []byte, row int) []byte) (head, body []byte) {
	rows := columns[0].Len
	e.stripeRows, e.data, e.columns = e.chooseStripeRows(columns), e.data[:0], resize(e.columns, len(columns))
	for i := range columns {
		e.encodeColumn(&e.columns[i], &columns[i])
	}
	stripes := (rows + e.stripeRows - 1) / e.stripeRows
	offsets, interleaved := e.layOut(stripes), 0
	if e.Interleave {
		interleaved = 1
	}
	head = e.head[:0]
	for _, n := range []int{rows, e.stripeRows, interleaved, len(columns)} {
		head = binary.AppendUvarint(head, uint64(n))
	}
	for i := range e.columns {
		head = e.columns[i].append(head)
	}
	head, keys := append(head, offsets...), e.piece[:0]
	for s := range stripes {
		keys = appendKey(keys, s*e.stripeRows)
		head = binary.LittleEndian.AppendUint32(head, uint32(len(keys)))
	}
	e.head, e.piece = append(head, keys...), keys
	return e.head, e.body
}

func (e *Encoder) chooseStripeRows(columns []vector.Vector) int {
	total, widest := 0, 0
	for i := range columns {
		slots, _ := columns[i].Slots()
		if total += len(slots); !columns[i].Packed {
			total, widest = total+len(columns[i].Data), max(widest, len(columns[i].Data))
		}
	}
	size, limit := widest, textPieceBytes
	if e.Interleave {
		size, limit = total, stripeBytes
	}
	rows := intpack.MaxValues
	for rows > 1 && (size*rows > limit*columns[0].Len || e.MostRows > 0 && rows > e.MostRows) {
		rows /= 2
	}
	return rows
}

func (e *Encoder) encodeColumn(c *encodedColumn, v *vector.Vector) {
	c.description, c.start, c.text.codec = description{}, len(e.data), codecRaw
	if v.Packed {
		c.description = description{flags: flagPacked, width: v.Width, exponent: v.Exponent, maxCode: v.MaxCode, base: v.Base}
	}
	if v.Nulls.RunEnd(0) >= v.Len {
		c.flags |= flagAllNull
	} else if v.Nulls.Next(0) >= 0 {
		c.flags |= flagNulls
	}
	switch {
	case v.Type.Kind.Variable() && v.Packed:
		e.data = e.appendDictionary(e.data, v, &c.text)
	case v.Type.Kind.Variable():
		c.text.choose(v.Data, len(v.Data)*e.stripeRows/v.Len, e.Saving, &e.sample)
		e.data = c.text.appendTable(e.data)
	}
	if c.codec, c.bounds = c.text.codec, append(c.bounds[:0], len(e.data)); !c.hasPieces() {
		return
	}
	e.load(v)
	c.bounds = e.appendPieces(c.bounds[:0], c, v, e.numbers)
	direct := len(e.data)
	if v.Type.Kind.Variable() || !e.index(direct-c.start) {
		return
	}
	e.data = e.appendEntries(e.data)
	if bounds := e.appendPieces(nil, c, v, e.indexes); len(e.data)-direct < (direct-c.start)*7/8 {
		c.flags, c.start, c.bounds = c.flags|flagIndexed, direct, bounds
	}
}

// appendPieces appends a column's pieces to e.data, and their bounds to a list.
func (e *Encoder) appendPieces(bounds []int, c *encodedColumn, v *vector.Vector, numbers []int64) []int {
	for from := 0; from < v.Len; from += e.stripeRows {
		to, piece := min(from+e.stripeRows, v.Len), e.piece[:0]
		if c.flags&flagNulls != 0 {
			piece = appendNulls(piece, v.Nulls, from, to)
		}
		if !v.Packed || v.Width > 0 {
			piece = intpack.Append(piece, numbers[from:to])
		}
		if !v.Packed && v.Type.Kind.Variable() {
			piece = c.text.append(piece, v.Data[v.Offsets[from]:v.Offsets[to]])
		}
		bounds = append(bounds, len(e.data))
		e.data, e.piece = codec.AppendBytes(e.data, piece), piece
	}
	return append(bounds, len(e.data))
}

// layOut puts the preludes and the pieces into e.body, and returns the offsets for the head.
func (e *Encoder) layOut(stripes int) (offsets []byte) {
	body := slices.Grow(e.body[:0], len(e.data))
	for i := range e.columns {
		c := &e.columns[i]
		if prelude := e.data[c.start:c.bounds[0]]; len(prelude) <= inlineBytes || e.Interleave && len(prelude) <= interleavedInlineBytes {
			c.inline = prelude
		} else {
			c.preludeAt, c.preludeBytes, body = uint32(len(body)), uint32(len(prelude)), append(body, prelude...)
		}
		if !e.Interleave && c.hasPieces() {
			for _, bound := range c.bounds {
				offsets = binary.LittleEndian.AppendUint32(offsets, uint32(len(body)+bound-c.bounds[0]))
			}
			body = append(body, e.data[c.bounds[0]:c.bounds[stripes]]...)
		}
	}
	for s := 0; e.Interleave && s <= stripes; s++ {
		offsets = binary.LittleEndian.AppendUint32(offsets, uint32(len(body)))
		for i := range e.columns {
			if c := &e.columns[i]; s < stripes && c.hasPieces() {
				body = append(body, e.data[c.bounds[s]:c.bounds[s+1]]...)
			}
		}
	}
	e.body = body
	return offsets
}

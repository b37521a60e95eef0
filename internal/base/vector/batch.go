package vector

import (
	"context"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Batch is some rows, held as columns. It is immutable once shared.
type Batch struct {
	// Len is the length of each column, live rows or not.
	Len     int
	Columns []Vector
	// Live selects the rows that belong to the result. Nil means all rows.
	Live Mask
}

// NewBatch returns an empty batch with a plain vector for each column.
func NewBatch(columns []schema.Column) *Batch {
	b := &Batch{Columns: make([]Vector, len(columns))}
	for i := range columns {
		b.Columns[i].Type = columns[i].Type
	}
	return b
}

// Reset empties a batch from NewBatch, and keeps its memory.
func (b *Batch) Reset() {
	for i := range b.Columns {
		b.Columns[i].Reset()
	}
	b.Len = 0
}

// Rows returns the number of live rows.
func (b *Batch) Rows() int {
	if b.Live == nil {
		return b.Len
	}
	return b.Live.Count()
}

// Size returns the bytes of its columns.
func (b *Batch) Size() (bytes int) {
	for i := range b.Columns {
		bytes += b.Columns[i].Size()
	}
	return bytes
}

// NextLive returns the first live row at or after from, or -1.
func (b *Batch) NextLive(from int) int {
	if from >= b.Len {
		return -1
	}
	if b.Live == nil {
		return from
	}
	return b.Live.Next(from)
}

// LiveRows lists the live rows, in the memory of buffer if that is large enough.
func (b *Batch) LiveRows(buffer []int32) []int32 {
	rows := slices.Grow(buffer[:0], b.Rows())
	if b.Live != nil {
		return b.Live.AppendRows(rows)
	}
	for row := range b.Len {
		rows = append(rows, int32(row))
	}
	return rows
}

// LastLive returns the last live row, or -1.
func (b *Batch) LastLive() int {
	if b.Live == nil {
		return b.Len - 1
	}
	for i, word := range slices.Backward(b.Live[:MaskWords(b.Len)]) {
		if word != 0 {
			return 64*i + bits.Len64(word) - 1
		}
	}
	return -1
}

// Head returns a batch of the first n live rows of b, which shares b's columns.
func (b *Batch) Head(n int) *Batch {
	if b.Rows() <= n {
		return b
	}
	head := &Batch{Len: b.Len, Columns: b.Columns, Live: NewMask(b.Len)}
	for i := b.NextLive(0); n > 0; i, n = b.NextLive(i+1), n-1 {
		head.Live.Set(i)
	}
	return head
}

// AppendLive adds the live rows of src to a batch from NewBatch that is not shared yet.
func (b *Batch) AppendLive(src *Batch) {
	var rows []int32
	if src.Live != nil {
		rows = src.Live.AppendRows(nil)
	}
	for c := range b.Columns {
		if src.Live == nil {
			b.Columns[c].AppendRange(&src.Columns[c], 0, src.Len)
		} else {
			b.Columns[c].AppendRows(&src.Columns[c], rows)
		}
	}
	b.Len += src.Rows()
}

// Vectors returns a pointer to each column.
func (b *Batch) Vectors() []*Vector {
	vectors := make([]*Vector, len(b.Columns))
	for i := range vectors {
		vectors[i] = &b.Columns[i]
	}
	return vectors
}

// Stream is a sequence of batches, for one goroutine at a time.
type Stream interface {
	// Next returns the next batch, which never becomes invalid, or nil at the end.
	Next() (*Batch, error)
	// Close frees what the stream holds. It may be called more than once.
	Close()
}

// EachRow visits the live rows of a stream, for as long as visit asks for more. It does not close the stream.
func EachRow(ctx context.Context, stream Stream, visit func(b *Batch, at int) (more bool, _ error)) error {
	for ctx.Err() == nil {
		b, err := stream.Next()
		if b == nil {
			return err
		}
		for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
			if more, err := visit(b, at); !more || err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// Batches is a Stream of batches in memory.
type Batches []*Batch

// Next implements Stream.
func (bs *Batches) Next() (b *Batch, _ error) {
	if len(*bs) > 0 {
		b, *bs = (*bs)[0], (*bs)[1:]
	}
	return b, nil
}

// Close implements Stream.
func (bs *Batches) Close() { *bs = nil }

// A batch for a bulk load is large enough to fill leaves, and small enough to queue.
const (
	// stepRows rows of the largest size still fit a vector's 32-bit offsets.
	stepRows = 64
	// A batch is full at LoadRows rows or at loadBytes.
	LoadRows  = 32 << 10
	loadBytes = 2 << 20
)

// Step returns how many rows to add before the next call of IsFull. It starts small, in case the rows are large.
func (b *Batch) Step() int { return min(max(b.Len, 1), stepRows) }

// IsFull reports whether b is as large as a batch for a load should be.
func (b *Batch) IsFull() bool { return b.Len >= LoadRows || b.Size() >= loadBytes }

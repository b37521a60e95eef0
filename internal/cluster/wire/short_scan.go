package wire

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A scan within these bounds is sent as rows, since the framing of a Page costs more than a round trip.
const (
	shortRows  = 256
	shortBytes = firstPageBytes
)

// ShortRows returns all the rows of a short stream, and closes it. For a longer stream it returns one that starts again from the first row.
func ShortRows(table *row.Format, stream vector.Stream) (rows [][]byte, long vector.Stream) {
	again := &rewound{Stream: stream}
	for size := 0; ; {
		b, err := stream.Next()
		if again.err = err; err != nil {
			return nil, again
		}
		if b == nil {
			stream.Close()
			return rows, nil
		}
		if again.taken = append(again.taken, b); len(rows)+b.Rows() > shortRows {
			return nil, again
		}
		for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
			if textBytes(b, at) > shortBytes {
				return nil, again
			}
			data := table.At(nil, b.Columns, at)
			if rows, size = append(rows, data), size+len(data); size > shortBytes {
				return nil, again
			}
		}
	}
}

func textBytes(b *vector.Batch, at int) (bytes int) {
	for c := range b.Columns {
		if v := &b.Columns[c]; v.Type.Kind.Variable() {
			bytes += len(v.Bytes(at))
		}
	}
	return bytes
}

// rewound yields the batches that were already taken from a stream, and then the rest.
type rewound struct {
	vector.Stream
	taken vector.Batches
	err   error
}

func (r *rewound) Next() (*vector.Batch, error) {
	switch {
	case len(r.taken) > 0:
		// An open result must not hold on to the rows that it has sent.
		b := r.taken[0]
		r.taken = slices.Delete(r.taken, 0, 1)
		return b, nil
	case r.err != nil:
		return nil, r.err
	default:
		return r.Stream.Next()
	}
}

// StreamOf is the inverse of ShortRows.
func StreamOf(table *row.Format, rows [][]byte) (vector.Stream, error) {
	if len(rows) == 0 {
		return new(vector.Batches), nil
	}
	for _, data := range rows {
		if err := table.Check(data); err != nil {
			return nil, err
		}
	}
	b := vector.NewBatch(table.Columns)
	b.Len = len(rows)
	for i := range b.Columns {
		table.AppendColumn(&b.Columns[i], rows, i)
	}
	return &vector.Batches{b}, nil
}

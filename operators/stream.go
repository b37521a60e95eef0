package operators

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
)

// stream is the vector.Stream that the package's callers get. It starts the work at the first call, skips empty batches,
// turns a panic into an error, and releases the query's resources as soon as it ends.
type stream struct {
	ctx   context.Context
	start func() batches
	next  batches
	// release is nil once the stream has ended, and err then says why.
	release func()
	err     error
}

func newStream(ctx context.Context, release func(), start func() batches) vector.Stream {
	return &stream{ctx: ctx, start: start, release: release}
}

func (s *stream) Next() (*vector.Batch, error) {
	for s.release != nil {
		if b, err := s.pull(); b == nil || err != nil {
			s.end(err)
		} else if b.Rows() > 0 {
			return b, nil
		}
	}
	return nil, s.err
}

func (s *stream) pull() (b *vector.Batch, err error) {
	defer errs.Recover(&err)
	if err := s.ctx.Err(); err != nil {
		return nil, err
	}
	if s.next == nil {
		s.next = s.start()
	}
	return s.next()
}

var errClosed = fmt.Errorf("the query is %w", errs.ErrClosed)

func (s *stream) Close() { s.end(errClosed) }

func (s *stream) end(err error) {
	if release := s.release; release != nil {
		*s = stream{err: err}
		release()
	}
}

// widestBytes bounds the strings of a batch that leaves the package, not counting its last row.
const widestBytes = 1 << 20

// splitWide returns a wide batch in parts, since a caller that sends or converts a batch decodes all its rows at once.
func splitWide(in batches) batches {
	var wide *vector.Batch
	var rows []int32
	return func() (*vector.Batch, error) {
		if len(rows) == 0 {
			b, err := in()
			if wide = nil; b == nil || err != nil || !isWide(b) {
				return b, err
			}
			wide, rows = b, b.LiveRows(nil)
		}
		count, _ := tempfile.Fit(wide.Vectors(), rows, widestBytes)
		part := &vector.Batch{Len: wide.Len, Columns: wide.Columns, Live: vector.NewMask(wide.Len)}
		for _, row := range rows[:count] {
			part.Live.Set(int(row))
		}
		rows = rows[count:]
		return part, nil
	}
}

// isWide reports whether a batch has several rows, whose strings may pass widestBytes.
func isWide(b *vector.Batch) bool {
	rows, stored := b.Rows(), 0
	for i := 0; i < len(b.Columns) && rows > 1; i++ {
		stored += len(b.Columns[i].Data)
	}
	// The first bound is the looser one, and needs no search for the longest string.
	return rows*stored > widestBytes && mostTextBytes(b) > widestBytes
}

// mostTextBytes bounds the bytes in the strings of b, once they are decoded.
func mostTextBytes(b *vector.Batch) (bytes int) {
	for i := range b.Columns {
		if v := &b.Columns[i]; v.Packed {
			bytes += max(len(v.Data), longestEntry(v)*v.Len)
		} else {
			bytes += len(v.Data)
		}
	}
	return bytes
}

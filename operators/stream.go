package operators

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/vector"
)

// batchRows bounds the batches that are built, and not passed on as they came.
const batchRows = 2048

// batches gives one batch after another, and then nil. A batch stays valid for
// good, and one with no live row may lack its columns. It is not called again after nil or an error.
type batches func() (*vector.Batch, error)

// transform makes one batch of another.
type transform func(*vector.Batch) (*vector.Batch, error)

func replay(list []*vector.Batch) batches {
	return func() (b *vector.Batch, _ error) {
		if len(list) > 0 {
			b, list[0], list = list[0], nil, list[1:]
		}
		return b, nil
	}
}

func failure(err error) batches { return func() (*vector.Batch, error) { return nil, err } }

// apply transforms the batches that have a row.
func apply(in batches, t transform) batches {
	return func() (*vector.Batch, error) {
		b, err := in()
		if b == nil || err != nil || b.Rows() == 0 {
			return b, err
		}
		return t(b)
	}
}

// drain passes every batch to consume.
func drain(ctx context.Context, in batches, consume func(*vector.Batch) error) error {
	for ctx.Err() == nil {
		b, err := in()
		if b == nil || err != nil {
			return err
		}
		if err := consume(b); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// limit skips some rows and gives at most count of the rest. It then asks for no more.
func limit(in batches, skip, count int64) batches {
	cut := apply(in, func(b *vector.Batch) (*vector.Batch, error) {
		rows := int64(b.Rows())
		from := min(skip, rows)
		to := from + min(count, rows-from)
		skip, count = skip-from, count-(to-from)
		if to-from == rows {
			return b, nil
		}
		live := vector.NewMask(b.Len)
		for n, row := int64(0), b.NextLive(0); n < to && from < to; n, row = n+1, b.NextLive(row+1) {
			if n >= from {
				live.Set(row)
			}
		}
		return &vector.Batch{Len: b.Len, Columns: b.Columns, Live: live}, nil
	})
	return func() (*vector.Batch, error) {
		if count == 0 {
			return nil, nil
		}
		return cut()
	}
}

// stream is the edge of the package. It starts the work at the first call,
// passes over empty batches, turns a panic into an error, and frees what the
// work holds as soon as it ends.
type stream struct {
	ctx   context.Context
	start func() batches
	next  batches
	// release is nil once the stream has ended, and err then says why.
	release func()
	err     error
}

func guard(ctx context.Context, release func(), start func() batches) vector.Stream {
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
	defer fault.Recover(&err)
	if err := s.ctx.Err(); err != nil {
		return nil, err
	}
	if s.next == nil {
		s.next = s.start()
	}
	return s.next()
}

var errClosed = fmt.Errorf("the query is %w", fault.ErrClosed)

func (s *stream) Close() { s.end(errClosed) }

func (s *stream) end(err error) {
	if release := s.release; release != nil {
		*s = stream{err: err}
		release()
	}
}

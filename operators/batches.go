package operators

import (
	"context"
	"iter"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
)

// An operator that builds a batch, instead of passing one on, ends it at either of these sizes.
const (
	batchRows  = 2048
	batchBytes = 256 << 10
)

// job has the context, the memory and the temporary files of one operator.
type job struct {
	ctx context.Context
	*tempfile.Lease
}

// parallelRows is the number of rows from which it pays to wake other cores for a few steps on each.
const parallelRows = 1 << 13

// inParallel runs a task for each number below count, on all cores if they work on enough rows between them.
func (j job) inParallel(rows, count int, task func(number int) error) error {
	if rows >= parallelRows {
		return wait.Parallel(j.ctx, count, task)
	}
	for number := range count {
		if err := task(number); err != nil {
			return err
		}
	}
	return nil
}

// steps yields the half-open ranges in which to do a little work on each of some rows, and lets urgent work go first between them. It
// goes on if the context ends, which the caller finds out later.
func (j job) steps(rows int) iter.Seq2[int, int] {
	const stepRows = 2 * batchRows
	return func(yield func(from, to int) bool) {
		for from := 0; from < rows && yield(from, min(from+stepRows, rows)); from += stepRows {
			_ = wait.Yield(j.ctx)
		}
	}
}

// batches is the pull iterator that connects operators. It returns one batch after another, and then nil, and must not be called again
// after nil or an error. A batch never becomes invalid. One with no live row may lack its columns.
type batches = func() (*vector.Batch, error)

// transform maps one batch to another.
type transform func(*vector.Batch) (*vector.Batch, error)

func replay(list []*vector.Batch) batches {
	return func() (b *vector.Batch, _ error) {
		if len(list) > 0 {
			b, list[0], list = list[0], nil, list[1:]
		}
		return b, nil
	}
}

func noBatches() (*vector.Batch, error) { return nil, nil }

func failure(err error) batches { return func() (*vector.Batch, error) { return nil, err } }

// lazy returns the batches of an iterator that is started when they are first asked for.
func lazy(start func() (batches, error)) batches {
	var rows batches
	return func() (_ *vector.Batch, err error) {
		if start != nil {
			if rows, err = start(); err != nil {
				return nil, err
			}
			start = nil
		}
		return rows()
	}
}

// concat returns the batches of one iterator after another, until next returns nil.
func concat(next func() batches) batches {
	part := noBatches
	return func() (*vector.Batch, error) {
		for ; part != nil; part = next() {
			if b, err := part(); b != nil || err != nil {
				return b, err
			}
			part = nil // Let its memory be collected while next runs.
		}
		return nil, nil
	}
}

// inTurn returns the batches of one part after another.
func inTurn(parts []batches) batches {
	return concat(func() (part batches) {
		if len(parts) > 0 {
			part, parts[0], parts = parts[0], nil, parts[1:]
		}
		return part
	})
}

// then returns the batches of first, and then calls rest and returns the batches of its result, which may be nil.
func then(first batches, rest func() batches) batches {
	return func() (*vector.Batch, error) {
		b, err := first()
		if b != nil || err != nil || rest == nil {
			return b, err
		}
		start := rest
		first, rest = nil, nil
		if first = start(); first == nil {
			return nil, nil
		}
		return first()
	}
}

// releasing returns the batches of in, and releases a grant when they have ended.
func releasing(grant *tempfile.Grant, in batches) batches {
	return then(in, func() batches {
		grant.Set(0)
		return nil
	})
}

// apply transforms the batches that have a live row.
func apply(in batches, t transform) batches {
	return func() (*vector.Batch, error) {
		b, err := in()
		if b == nil || err != nil {
			return b, err
		}
		if b.NextLive(0) < 0 {
			// A join reuses its batch, which only t would have copied.
			return new(vector.Batch), nil
		}
		return t(b)
	}
}

// drain passes every batch that has a live row to consume.
func drain(ctx context.Context, in batches, consume func(*vector.Batch) error) error {
	for wait.Yield(ctx) == nil {
		b, err := in()
		if b == nil || err != nil {
			return err
		}
		if b.Rows() == 0 {
			continue
		}
		if err := consume(b); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// limit skips some rows, and returns at most count of the rest. It then reads no more from in.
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

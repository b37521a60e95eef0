package importer

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A feed scans a source on a goroutine of its own, a little ahead of its reader.
type feed struct {
	batches chan *vector.Batch
	// err is set before batches is closed.
	err  error
	stop context.CancelFunc
}

func startFeed(ctx context.Context, source *Source) *feed {
	const ahead = 2
	f := &feed{batches: make(chan *vector.Batch, ahead)}
	ctx, f.stop = context.WithCancel(ctx)
	go func() {
		defer close(f.batches)
		defer errs.Recover(&f.err)
		var rows int64
		f.err = source.Scan(ctx, func(b Batch) error {
			select {
			case f.batches <- b.Batch:
				rows += int64(b.Len)
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
		if f.err == nil && rows != source.Rows {
			f.err = source.changed()
		}
	}()
	return f
}

func (f *feed) Next() (*vector.Batch, error) {
	b, ok := <-f.batches
	if !ok {
		return nil, f.err
	}
	return b, nil
}

// Close returns once the scan has ended.
func (f *feed) Close() {
	f.stop()
	for open := true; open; {
		_, open = <-f.batches
	}
}

// counted reports the rows of a stream as the progress of a stage.
type counted struct {
	vector.Stream
	stage       string
	done, total int64
	progress    Progress
}

func (c *counted) Next() (*vector.Batch, error) {
	b, err := c.Stream.Next()
	if b != nil {
		c.done += int64(b.Len)
		c.progress.Report(c.stage, c.done, c.total)
	}
	return b, err
}

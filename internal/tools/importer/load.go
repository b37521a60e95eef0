package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// findTable returns nil if there is no such table.
func findTable(ctx context.Context, db *kivi.DB, name string) (*kivi.Schema, error) {
	tables, err := db.Tables(ctx)
	for _, t := range tables {
		if strings.EqualFold(t.Name, name) {
			return &t, nil
		}
	}
	return nil, err
}

// Load copies source into a table, in one transaction.
func Load(ctx context.Context, db *kivi.DB, source *Source, options Options) (_ Result, err error) {
	table := options.existing
	if table == nil {
		if table, err = source.newTable(ctx, db, options); err != nil {
			return Result{}, err
		}
	}
	for _, c := range table.Columns {
		if position(source.Columns, c.Name) < 0 {
			source.notice("the file has no column %q, which is %s in the new rows", c.Name, cmp.Or(c.Default, "NULL"))
		}
	}
	// A key that the file lacks is for the load to refuse.
	key, err := source.findKey(table.Key)
	if err != nil {
		key = nil
	}
	counting := func(stage string, in vector.Stream) vector.Stream {
		return &progressStream{Stream: in, stage: stage, total: source.Rows, progress: options.Progress}
	}
	load := func(in vector.Stream) (err error) {
		records := arrowconv.NewReader(source.BatchColumns(), &orderCheck{Stream: counting("loading", in), key: key})
		defer records.Release()
		if options.existing != nil {
			_, err = db.Load(ctx, table.Name, records)
		} else {
			_, err = db.CreateTableFrom(ctx, *table, records)
		}
		return err
	}
	if err = load(startReadAhead(ctx, source)); errors.Is(err, errUnsorted) {
		rows := sortBy(ctx, counting("sorting", startReadAhead(ctx, source)), source.BatchColumns(), key)
		err = rows.renumber(load(rows))
	}
	if err != nil {
		return Result{}, source.locate(ctx, err, table.Key)
	}
	return Result{Schema: *table, Rows: source.Rows, Notices: source.Notices}, nil
}

func (s *Source) newTable(ctx context.Context, db *kivi.DB, options Options) (*kivi.Schema, error) {
	table := &kivi.Schema{Name: cmp.Or(options.Table, s.Table), Columns: s.Columns}
	key, err := s.findKey(options.Key)
	if err != nil {
		return nil, err
	}
	for _, i := range key {
		table.Key = append(table.Key, s.Columns[i].Name)
	}
	existing, err := findTable(ctx, db, table.Name)
	if existing != nil {
		err = fmt.Errorf("the table %q exists already; choose another name with --table, or pass --append", existing.Name)
	}
	return table, err
}

// A readAhead scans a source on a goroutine of its own, a few batches ahead of its reader.
type readAhead struct {
	batches chan *vector.Batch
	// err is set before batches is closed.
	err  error
	stop context.CancelFunc
}

func startReadAhead(ctx context.Context, source *Source) *readAhead {
	const ahead = 2
	f := &readAhead{batches: make(chan *vector.Batch, ahead)}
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

func (f *readAhead) Next() (*vector.Batch, error) {
	b, ok := <-f.batches
	if !ok {
		return nil, f.err
	}
	return b, nil
}

// Close returns once the scan has ended.
func (f *readAhead) Close() {
	f.stop()
	for open := true; open; {
		_, open = <-f.batches
	}
}

// progressStream reports the rows of a stream as the progress of a stage.
type progressStream struct {
	vector.Stream
	stage       string
	done, total int64
	progress    Progress
}

func (c *progressStream) Next() (*vector.Batch, error) {
	b, err := c.Stream.Next()
	if b != nil {
		c.done += int64(b.Len)
		c.progress.Report(c.stage, c.done, c.total)
	}
	return b, err
}

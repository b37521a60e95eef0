package ingest

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/arrowconv"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/vector"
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
			source.notice("the file has no column %q, which is NULL in the new rows", c.Name)
		}
	}
	batches := startFeed(ctx, source, options.Progress)
	records := arrowconv.NewReader(source.BatchColumns(), batches)
	if options.existing != nil {
		_, err = db.Load(ctx, table.Name, records)
	} else {
		_, err = db.CreateTableFrom(ctx, *table, records)
	}
	if records.Release(); err != nil {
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

// A feed scans a source on a goroutine of its own, a little ahead of its reader.
type feed struct {
	batches chan *vector.Batch
	// err is set before batches is closed.
	err        error
	stop       context.CancelFunc
	progress   Progress
	done, rows int64
}

func startFeed(ctx context.Context, source *Source, progress Progress) *feed {
	const ahead = 2
	f := &feed{batches: make(chan *vector.Batch, ahead), progress: progress, rows: source.Rows}
	ctx, f.stop = context.WithCancel(ctx)
	go func() {
		defer close(f.batches)
		defer fault.Recover(&f.err)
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
	f.done += int64(b.Len)
	f.progress.Report("loading", f.done, f.rows)
	return b, nil
}

// Close returns once the scan has ended.
func (f *feed) Close() {
	f.stop()
	for open := true; open; {
		_, open = <-f.batches
	}
}

package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/arrowconv"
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
			source.notice("the file has no column %q, which is NULL in the new rows", c.Name)
		}
	}
	// A key that the file lacks is for the load to refuse.
	key, err := source.findKey(table.Key)
	if err != nil {
		key = nil
	}
	counting := func(stage string, in vector.Stream) vector.Stream {
		return &counted{Stream: in, stage: stage, total: source.Rows, progress: options.Progress}
	}
	load := func(in vector.Stream) (err error) {
		records := arrowconv.NewReader(source.BatchColumns(), &rising{Stream: counting("loading", in), key: key})
		defer records.Release()
		if options.existing != nil {
			_, err = db.Load(ctx, table.Name, records)
		} else {
			_, err = db.CreateTableFrom(ctx, *table, records)
		}
		return err
	}
	if err = load(startFeed(ctx, source)); errors.Is(err, errUnsorted) {
		var rows *sorted
		if rows, err = sortBy(ctx, counting("sorting", startFeed(ctx, source)), source.BatchColumns(), key); err == nil {
			err = rows.renumber(load(rows))
		}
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

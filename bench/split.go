package main

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
)

// growthRows are added after each round, so that the next cut falls inside a leaf again.
const growthRows = 501

func benchSplit(s *workspace) error {
	large, err := splitter(s.ctx, s, "large", s.rows(10_000_000))
	if err != nil {
		return err
	}
	small, err := splitter(s.ctx, s, "small", s.rows(100_000))
	if err != nil {
		return err
	}
	return s.compare(comparison{"Split of " + large.name, milliseconds}, large, small)
}

// splitter splits a table and merges it again. Its rows are narrow, so that it does not split by itself.
func splitter(ctx context.Context, s *workspace, name string, rows int) (side, error) {
	table := kivi.Schema{Name: name, Key: []string{"id"}, Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}}}
	values := func(i int) []any { return []any{i, int64(scatter(uint64(i)))} }
	db, err := s.kivi(ctx, table, rows, values)
	if err != nil {
		return side{}, err
	}
	whole, err := db.Partitions(ctx, name)
	if err != nil {
		return side{}, err
	}
	if len(whole) != 1 {
		return side{}, fmt.Errorf("%d rows split by themselves; lower the scale", rows)
	}
	return side{
		name:    count(rows) + " rows",
		measure: timed(func() error { return db.Split(ctx, whole[0].ID) }),
		reset: func() error {
			if err := checkHalves(ctx, db, name, rows); err != nil {
				return err
			}
			if err := db.Merge(ctx, whole[0].ID); err != nil {
				return err
			}
			rows += growthRows
			return load(ctx, db, name, rows-growthRows, rows, values)
		},
	}, nil
}

func checkHalves(ctx context.Context, db *kivi.DB, table string, rows int) error {
	halves, err := db.Partitions(ctx, table)
	if err != nil {
		return err
	}
	var count int
	if err := readonly.QueryRow(ctx, db, "SELECT count(*) FROM "+table, &count); err != nil {
		return err
	}
	if len(halves) != 2 || count != rows || min(halves[0].Rows, halves[1].Rows) < int64(rows/3) {
		return fmt.Errorf("%d rows became %d in the partitions %v", rows, count, halves)
	}
	return nil
}

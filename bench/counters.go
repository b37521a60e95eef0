package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// counters is a table whose transactions read some rows and add one to others.
type counters struct {
	db                      *kivi.DB
	added, commits, retries atomic.Int64
}

const countersTable = "counters"

func (s *workspace) counters(db *kivi.DB, rows int) (*counters, error) {
	columns := []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}}
	if err := db.CreateTable(s.ctx, kivi.Schema{Name: countersTable, Columns: columns, Key: []string{"id"}}); err != nil {
		return nil, err
	}
	return &counters{db: db}, load(s.ctx, db, countersTable, 0, rows, func(i int) []any { return []any{i, 0} })
}

// add increments some rows in one transaction.
func (c *counters) add(ctx context.Context, db *kivi.DB, level kivi.Isolation, raised []int) (drive.Outcome, error) {
	tries := 0
	err := db.Run(ctx, kivi.TxnOptions{Isolation: level}, func(tx *kivi.Txn) error {
		tries++
		// At the other levels, GetForUpdate would only add the cost of a claim.
		get := tx.Get
		if level == kivi.Locking {
			get = tx.GetForUpdate
		}
		for _, id := range raised {
			row, err := get(countersTable, id)
			if err == nil {
				err = tx.Put(countersTable, id, row.Int64(1)+1)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	if c.retries.Add(int64(tries - 1)); err == nil {
		c.added.Add(int64(len(raised)))
		c.commits.Add(1)
	}
	return drive.Outcome{Aborts: tries - 1}, err
}

// verify reads under locks, and so sees the commits of every node.
func (c *counters) verify(ctx context.Context) error {
	return c.db.Run(ctx, kivi.TxnOptions{Isolation: kivi.Locking}, func(tx *kivi.Txn) error {
		rows, err := tx.Query("SELECT sum(n) FROM " + countersTable)
		if err != nil {
			return err
		}
		if rows.Next() && rows.Row().Int64(0) != c.added.Load() {
			err = fmt.Errorf("the counters add up to %d, not %d", rows.Row().Int64(0), c.added.Load())
		}
		return errors.Join(err, rows.Err(), rows.Close())
	})
}

// distinct draws some different numbers below a limit.
func distinct(c *drive.Client, count, limit int) (drawn []int) {
	for len(drawn) < count {
		if id := c.Random.IntN(limit); !slices.Contains(drawn, id) {
			drawn = append(drawn, id)
		}
	}
	return drawn
}

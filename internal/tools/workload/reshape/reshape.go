// Package reshape measures what transactions feel of a split and of a move.
package reshape

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/ledger"
	"github.com/kivi-engine/kivi/internal/tools/workload/site"
)

// letters keeps 5,000,000 rows within the size at which a partition splits by itself.
const letters = 24

// A subject is a table of one size, under half reads and half increments of random rows.
type subject struct {
	*site.Site
	table *ledger.Table
	// writes is locked to stop them.
	writes sync.RWMutex
}

// eachSize calls measure on a fresh table of each size, and then checks the table.
func eachSize(ctx context.Context, s *site.Site, sizes []int64, measure func(*subject) error) error {
	s.Report.Settings.Rows = sizes
	if s.Owned() {
		if err := s.DB().PauseBalancer(ctx, true); err != nil {
			return err
		}
	}
	var audit ledger.Audit
	for _, rows := range sizes {
		s.Stage("loading %s", render.Count(rows, "row"))
		table, err := ledger.Load(ctx, s, "rows", rows, letters)
		if err == nil {
			err = measure(&subject{Site: s, table: table})
		}
		if err == nil {
			s.Stage("checking the table")
			err = audit.Add(ctx, table)
		}
		if err == nil {
			s.Report.Checks = audit.Checks()
			err = table.Drop(ctx)
		}
		if err != nil {
			return fmt.Errorf("with %s: %w", render.Count(rows, "row"), err)
		}
	}
	return nil
}

func (s *subject) transaction(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	if c.Random.IntN(2) == 0 {
		return s.read(ctx, c)
	}
	return s.write(ctx, c)
}

func (s *subject) read(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	return s.table.Read(ctx, c, c.Random.Int64N(s.table.Rows))
}

func (s *subject) write(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	s.writes.RLock()
	defer s.writes.RUnlock()
	return s.table.Increment(ctx, c, c.Random.Int64N(s.table.Rows))
}

// load gives the reads clients of their own if the writes will be stopped, or else waiting writes would soon have them all.
func (s *subject) load(t *trial, rate float64) drive.Load {
	if !t.stopsWrites {
		return drive.Load{Clients: s.Clients, Rate: drive.PerSecond(rate), Run: s.transaction}
	}
	half := drive.PerSecond(rate / 2)
	return drive.Load{Clients: s.Clients, Rate: half, Run: s.write, Beside: &drive.Load{Clients: s.Clients, Rate: half, Run: s.read}}
}

// largest returns the partition to work on, which is the whole table unless that has been split by others.
func (s *subject) largest(ctx context.Context) (kivi.Partition, error) {
	partitions, err := s.DB().Partitions(ctx, s.table.Name)
	if err != nil {
		return kivi.Partition{}, err
	}
	return slices.MaxFunc(partitions, func(a, b kivi.Partition) int { return cmp.Compare(s.rowsOf(a), s.rowsOf(b)) }), nil
}

// rowsOf goes by the range of ids, which is exact where a partition's own count is an estimate.
func (s *subject) rowsOf(p kivi.Partition) int64 {
	bound := func(key []any, open int64) int64 {
		if len(key) == 0 {
			return open
		}
		id, _ := key[0].(int64)
		return id
	}
	return bound(p.To, s.table.Rows) - bound(p.From, 0)
}

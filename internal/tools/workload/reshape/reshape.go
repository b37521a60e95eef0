// Package reshape is kivi bench split and kivi bench move: it measures how a split and a move affect running transactions.
package reshape

import (
	"context"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/ledger"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

// letters keeps 5,000,000 rows within the size at which a partition splits by itself.
const letters = 24

// A subject is a table of one size, under half reads and half increments of random rows.
type subject struct {
	*testbed.Testbed
	table *ledger.Table
	// writes is locked to stop the writes.
	writes sync.RWMutex
}

// eachSize calls measure on a fresh table of each size, and then checks the table.
func eachSize(ctx context.Context, s *testbed.Testbed, sizes []int64, measure func(*subject) error) error {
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
			err = measure(&subject{Testbed: s, table: table})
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

// load returns the load of a trial. If the writes will be stopped, the reads get their own clients, since waiting writes would otherwise
// occupy every client.
func (s *subject) load(t *trial, rate float64) drive.Load {
	if !t.stopsWrites {
		return drive.Load{Clients: s.Clients, Rate: drive.PerSecond(rate), Run: s.transaction}
	}
	half := drive.PerSecond(rate / 2)
	return drive.Load{Clients: s.Clients, Rate: half, Run: s.write, Beside: &drive.Load{Clients: s.Clients, Rate: half, Run: s.read}}
}

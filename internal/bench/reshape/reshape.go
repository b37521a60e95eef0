// Package reshape measures what transactions feel of a split and of a move.
package reshape

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/bench/drive"
	"github.com/kivi-engine/kivi/internal/bench/ledger"
	"github.com/kivi-engine/kivi/internal/bench/report"
	"github.com/kivi-engine/kivi/internal/bench/site"
	"github.com/kivi-engine/kivi/internal/render"
)

// letters keeps 5,000,000 rows within the size at which a partition splits by itself.
const letters = 24

// The phases of a run. Between two events, and while one is undone, the load goes on.
const (
	before  = "before"
	during  = "during"
	between = "between"
	after   = "after"
)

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
	id := c.Random.Int64N(s.table.Rows)
	if c.Random.IntN(2) == 0 {
		return s.table.Read(ctx, c, id)
	}
	s.writes.RLock()
	defer s.writes.RUnlock()
	return s.table.Increment(ctx, c, id)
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

// A trial is a steady load, with a series of like events in its middle.
type trial struct {
	drive.Recorder
	name string
	// took has the length of each event, and rows the least size of its partition.
	took []time.Duration
	rows int64
}

func (s *subject) newTrial(name string) *trial { return &trial{name: name, rows: s.table.Rows} }

// The events are repeated until there are enough for a median, with enough transactions for a p99.
const (
	enoughEvents       = 3
	enoughTransactions = 1000
)

func (t *trial) enough(rate float64) bool {
	var total time.Duration
	for _, took := range t.took {
		total += took
	}
	return len(t.took) >= enoughEvents && total.Seconds()*rate >= enoughTransactions
}

// run repeats round between two calm phases. It does so for as long as one of those, and up to three times that if it has not had enough.
func (s *subject) run(ctx context.Context, t *trial, rate float64, d time.Duration, round func() error) error {
	load := drive.Load{Clients: s.Clients, Rate: drive.PerSecond(rate), Run: s.transaction}
	// This opens the connections, and lets the flush that a peak has left behind go by.
	if _, err := t.Rehearse(ctx, load, d/5); err != nil {
		return err
	}
	return t.Drive(ctx, before, load, func() error {
		err := drive.Sleep(ctx, d)
		for start := time.Now(); err == nil && (len(t.took) == 0 || time.Since(start) < d || time.Since(start) < 3*d && !t.enough(rate)); {
			err = round()
		}
		if err != nil {
			return err
		}
		t.Enter(after)
		return drive.Sleep(ctx, d)
	})
}

// measure times one event.
func (t *trial) measure(name string, rows int64, event func() error) error {
	from := t.Now()
	t.Enter(during)
	err := event()
	t.Enter(between)
	to := t.Now()
	t.Mark(name, "", from, to)
	t.took, t.rows = append(t.took, to-from), min(t.rows, rows)
	return err
}

// sum says what the load felt of the events, ahead of some other figures.
func (t *trial) sum(event string, rate float64, others report.Figures) report.Run {
	result := t.Result()
	calm, busy := result.Phase(before), result.Phase(during)
	var figures report.Figures
	figures.AddRatio("throughput_kept", "of the throughput before is kept during", busy.PerSecond, calm.PerSecond, report.Percent)
	if busy.P99 > 0 {
		figures.AddRatio("p99_ratio", "p99 during, over p99 before", busy.P99, calm.P99, report.Times)
	}
	figures.Add("failed", "transactions failed", float64(result.Failed()), report.Count)
	figures.Add("median_seconds", "the median "+event, median(t.took).Seconds(), report.Seconds)
	figures.Add("longest_seconds", "the longest "+event, slices.Max(t.took).Seconds(), report.Seconds)
	figures.Add("events", event+"s measured", float64(len(t.took)), report.Count)
	figures.Add("partition_rows", "rows in the partition", float64(t.rows), report.Count)
	figures.Add("offered_per_second", "transactions a second offered", rate, report.Count)
	return report.Run{Name: t.name, Figures: append(figures, others...), Result: result}
}

// catchUp is the pause after an event. At half of the peak, what that has held up is worked off in as long again.
func catchUp(took time.Duration) time.Duration { return took * 3 / 2 }

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

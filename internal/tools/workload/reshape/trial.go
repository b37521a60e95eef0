package reshape

import (
	"context"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
)

// The phases of a run. Between two events, and while one is undone, the load goes on.
const (
	before  = "before"
	during  = "during"
	between = "between"
	after   = "after"
)

// A trial is a steady load, with a series of splits or moves in its middle. Each of those is an event.
type trial struct {
	drive.Recorder
	name string
	// stopsWrites says that writes are blocked during each event.
	stopsWrites bool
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

// run repeats round between two undisturbed phases of length d. It repeats for d, and for up to 3d if it has too few samples.
func (s *subject) run(ctx context.Context, t *trial, rate float64, d time.Duration, round func() error) error {
	load := s.load(t, rate)
	// This opens the connections, and lets the flush that a peak has left behind go by.
	if _, err := t.Rehearse(ctx, load, d/5); err != nil {
		return err
	}
	return t.Drive(ctx, before, load, func() error {
		err := wait.Sleep(ctx, d)
		for start := time.Now(); err == nil && (len(t.took) == 0 || time.Since(start) < d || time.Since(start) < 3*d && !t.enough(rate)); {
			err = round()
		}
		if err != nil {
			return err
		}
		t.Enter(after)
		return wait.Sleep(ctx, d)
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

// summarize reports the effect of the events on the load, followed by the other figures.
func (t *trial) summarize(event string, rate float64, others report.Figures) report.Run {
	result := t.Result()
	undisturbed, busy := result.Phase(before), result.Phase(during)
	var figures report.Figures
	figures.AddRatio("throughput_kept", "of the throughput before is kept during", busy.PerSecond, undisturbed.PerSecond, report.Percent)
	if busy.P99 > 0 {
		figures.AddRatio("p99_ratio", "p99 during, over p99 before", busy.P99, undisturbed.P99, report.Times)
	}
	figures.Add("failed", "transactions failed", float64(result.Failed()), report.Count)
	figures.Add("median_seconds", "the median "+event, median(t.took).Seconds(), report.Seconds)
	figures.Add("longest_seconds", "the longest "+event, slices.Max(t.took).Seconds(), report.Seconds)
	figures.Add("events", event+"s measured", float64(len(t.took)), report.Count)
	figures.Add("partition_rows", "rows in the partition", float64(t.rows), report.Count)
	figures.Add("offered_per_second", "transactions a second offered", rate, report.Count)
	return report.Run{Name: t.name, Figures: append(figures, others...), Result: result}
}

// catchUp is the pause after an event. At half of the peak rate, the event's backlog takes as long to clear as the event took.
func catchUp(took time.Duration) time.Duration { return took * 3 / 2 }

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

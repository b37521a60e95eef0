package reshape

import (
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

// The phase in which a split is undone, and the pauses after each of the two.
const (
	merging    = "merging"
	splitPause = 20 * time.Millisecond
)

// Split measures the split of a partition of each size, which it merges again to repeat it.
func Split(ctx context.Context, options testbed.Options, sizes []int64) (*report.Report, error) {
	return testbed.Run(ctx, "split", options, 1, func(s *testbed.Testbed) error {
		return eachSize(ctx, s, sizes, func(s *subject) error { return s.measureSplits(ctx) })
	})
}

func (s *subject) measureSplits(ctx context.Context) error {
	var figures report.Figures
	t := s.newTrial("Split of " + render.Count(s.table.Rows, "row"))
	rate, err := s.OfferedRate(ctx, &t.Recorder, s.transaction, s.Duration/2, 0.5, &figures)
	if err != nil {
		return err
	}
	s.Stage("splitting under load")
	err = s.run(ctx, t, rate, s.Duration, func() error { return s.splitAndMerge(ctx, t) })
	if err == nil {
		s.Report.Runs = append(s.Report.Runs, t.summarize("split", rate, figures))
	}
	return err
}

func (s *subject) splitAndMerge(ctx context.Context, t *trial) error {
	whole, err := testbed.Largest(ctx, s.DB(), s.table.Name, 0, s.table.Rows)
	if err != nil {
		return err
	}
	if err := t.measure("split", testbed.RowsOf(whole, 0, s.table.Rows), func() error { return s.DB().Split(ctx, whole.ID) }); err != nil {
		return fmt.Errorf("splitting partition %d: %w", whole.ID, err)
	}
	if err := wait.Sleep(ctx, splitPause); err != nil {
		return err
	}
	t.Enter(merging)
	start := time.Now()
	if err := s.DB().Merge(ctx, whole.ID); err != nil {
		return fmt.Errorf("merging partition %d: %w", whole.ID, err)
	}
	// What the merge has held up must not count against the next split.
	return wait.Sleep(ctx, splitPause+catchUp(time.Since(start)))
}

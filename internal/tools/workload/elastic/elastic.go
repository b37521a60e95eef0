// Package elastic measures a cluster whose load rises and falls, and whose nodes come and go, while one range of keys is hot.
package elastic

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/ledger"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

const (
	letters = 100
	// hotShare of the transactions go to the first hotRange of the rows.
	hotShare, hotRange = 0.9, 0.1
	// The high load is a share of one node's peak, which three on the same cores can't reach. The low load is a share of that.
	highShare, lowShare = 1.0 / 3, 0.25
	addedNodes          = 2
	// The duration is cut into parts. The high load gets most of them, so that the balancer has time to converge.
	parts, highParts = 10, 6
)

// The phases.
const (
	low      = "low"
	rising   = "rising"
	high     = "high"
	falling  = "falling"
	lowAgain = "low again"
)

type benchmark struct {
	*testbed.Testbed
	table    *ledger.Table
	recorder drive.Recorder
	rate     *drive.Rate
	top      float64
	added    []string
	// highFrom and highTo bound the high phase.
	highFrom, highTo time.Duration
}

// Run takes the benchmark's own cluster from one node to three and back. On the user's it only varies the load.
func Run(ctx context.Context, options testbed.Options, rows int64) (*report.Report, error) {
	return testbed.Run(ctx, "elastic", options, 1, func(s *testbed.Testbed) (err error) {
		if s.Report.Settings.Rows = []int64{rows}; s.Owned() {
			s.Report.Settings.Database = "1 to 3 nodes on loopback, in one process with the clients"
			s.Note("The nodes share one machine, so this shows how the load is spread and what that costs, not what more machines would add.")
		} else {
			s.Note("The nodes' loads and the balancer's actions are those of the whole cluster, with any other work that it had.")
		}
		if _, err := s.DB().Balancer(ctx); err != nil {
			return err
		}
		s.Stage("loading %s", render.Count(rows, "row"))
		b := &benchmark{Testbed: s}
		if b.table, err = ledger.Load(ctx, s, "rows", rows, letters); err != nil {
			return err
		}
		if err := b.measure(ctx); err != nil {
			return err
		}
		s.Stage("checking the table")
		var audit ledger.Audit
		if err = audit.Add(ctx, b.table); err == nil {
			s.Report.Checks = audit.Checks()
		}
		return err
	})
}

func (b *benchmark) transaction(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
	id := c.Random.Int64N(b.table.Rows)
	if c.Random.Float64() < hotShare {
		id = int64(float64(id) * hotRange)
	}
	if c.Random.IntN(2) == 0 {
		return b.table.Read(ctx, c, id)
	}
	return b.table.Increment(ctx, c, id)
}

func (b *benchmark) measure(ctx context.Context) (err error) {
	var figures report.Figures
	if b.top, err = b.OfferedRate(ctx, &b.recorder, b.transaction, min(b.Duration/parts, 2*time.Second), highShare, &figures); err != nil {
		return err
	}
	b.rate = drive.PerSecond(lowShare * b.top)
	w := newWatcher(b.DB(), &b.recorder)
	err = b.recorder.Drive(ctx, low, drive.Load{Clients: b.Clients, Rate: b.rate, Run: b.transaction}, func() error {
		return w.during(ctx, max(b.Duration/200, 20*time.Millisecond), func() error { return b.script(ctx) })
	})
	if err != nil {
		return err
	}
	if w.paused {
		b.Note("The balancer was paused for some or all of the run, and did not spread the load then. To let it act: kivi balancer resume")
	}
	run := report.Run{Name: "A hot range, as the load rises and falls", Result: b.recorder.Result(), Shares: w.shares}
	figures.Add("offered_per_second", "transactions a second offered at the most", b.top, report.Count)
	figures.Add("failed", "transactions failed", float64(run.Failed()), report.Count)
	w.addFigures(&figures, b.highFrom, b.highTo)
	run.Figures = figures
	b.Report.Runs = []report.Run{run}
	return nil
}

func (b *benchmark) script(ctx context.Context) error {
	part := b.Duration / parts
	b.Stage("low load")
	if err := wait.Sleep(ctx, part); err != nil {
		return err
	}
	if err := b.ramp(ctx, rising, lowShare, 1, b.grow); err != nil {
		return err
	}
	b.highFrom = b.recorder.Now()
	if err := b.runPhase(ctx, high, highParts*part); err != nil {
		return err
	}
	b.highTo = b.recorder.Now()
	if err := b.ramp(ctx, falling, 1, lowShare, b.shrink); err != nil {
		return err
	}
	return b.runPhase(ctx, lowAgain, part)
}

func (b *benchmark) runPhase(ctx context.Context, phase string, d time.Duration) error {
	b.Stage("load %s", phase)
	b.recorder.Enter(phase)
	return wait.Sleep(ctx, d)
}

// ramp takes the load from one share of the top rate to another. On the benchmark's own cluster it calls resize meanwhile.
func (b *benchmark) ramp(ctx context.Context, phase string, from, to float64, resize func(context.Context) error) error {
	const steps = 20
	b.Stage("load %s", phase)
	b.recorder.Enter(phase)
	var resizing errgroup.Group
	if b.Owned() {
		resizing.Go(func() error { return resize(ctx) })
	}
	for step := 1.0; step <= steps && wait.Sleep(ctx, b.Duration/parts/steps) == nil; step++ {
		b.rate.Set(b.top * (from + (to-from)*step/steps))
	}
	return cmp.Or(resizing.Wait(), ctx.Err())
}

func (b *benchmark) grow(ctx context.Context) error {
	for range addedNodes {
		address, err := b.AddNode(ctx)
		if err != nil {
			return err
		}
		b.added = append(b.added, address)
	}
	return nil
}

func (b *benchmark) shrink(ctx context.Context) error {
	for _, address := range slices.Backward(b.added) {
		from := b.recorder.Now()
		if err := b.DB().Drain(ctx, address); err != nil {
			return fmt.Errorf("draining %s: %w", address, err)
		}
		to := b.recorder.Now()
		b.recorder.Mark("drain", fmt.Sprintf("%s was emptied in %s", address, render.Duration(to-from)), from, to)
		if err := b.StopNode(address); err != nil {
			return fmt.Errorf("stopping %s: %w", address, err)
		}
	}
	return nil
}

package tpcc

import (
	"context"

	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

// Run measures the mix on KiVi. With analytics it repeats each phase beside analytical queries.
func Run(ctx context.Context, options testbed.Options, scale Scale, analytics bool) (*report.Report, error) {
	return testbed.Run(ctx, "tpcc", options, 1, func(s *testbed.Testbed) (err error) {
		s.Report.Settings.Warehouses = int(scale.Warehouses)
		s.Note("This workload is derived from TPC-C. It is not audited, and its figures can't be compared with published TPC-C results.")
		s.Stage("loading the warehouses")
		store := KiVi{s.DB(), s.Prefix, s.Isolation}
		if err := Populate(ctx, store, scale); err != nil {
			return err
		}
		b := &benchmark{Testbed: s, store: store, workload: NewWorkload(store, scale), analytics: analytics}
		if err := b.measure(ctx); err != nil {
			return err
		}
		s.Report.Runs = []report.Run{{Name: "The standard mix", Figures: b.figures, Result: b.recorder.Result()}}
		s.Stage("checking the consistency conditions")
		b.workload.store = KiVi{DB: s.DB(), Prefix: s.Prefix}
		s.Report.Checks, err = b.workload.Verify(ctx)
		return err
	})
}

type benchmark struct {
	*testbed.Testbed
	store     KiVi
	workload  *Workload
	analytics bool
	recorder  drive.Recorder
	figures   report.Figures
}

// PerMinute returns the NewOrder transactions a minute of a phase, with those that are meant to roll back.
func PerMinute(p drive.Phase) float64 { return 60 * p.Kind(NewOrder).PerSecond }

// The phases. One that is repeated beside the queries has its name and withQueries.
const (
	peak        = "peak"
	half        = "half"
	steady      = "steady"
	withQueries = " with queries"
)

func (b *benchmark) measure(ctx context.Context) error {
	load := drive.Load{Clients: b.Clients, Run: b.workload.Transaction(b.Clients)}
	if b.Rate > 0 {
		load.Rate = drive.PerSecond(b.Rate)
	}
	b.Stage("warming up")
	if _, err := b.recorder.Rehearse(ctx, load, b.Duration/5); err != nil {
		return err
	}
	if b.Rate > 0 {
		return b.atGivenRate(ctx, load)
	}
	top, err := b.atPeak(ctx, load)
	if err != nil {
		return err
	}
	return b.atHalf(ctx, load, top.PerSecond/2)
}

func (b *benchmark) atGivenRate(ctx context.Context, load drive.Load) error {
	alone, err := b.runPhase(ctx, steady, load)
	if err != nil {
		return err
	}
	b.figures.Add("offered_per_second", "transactions a second offered", b.Rate, report.Count)
	b.figures.Add("steady_new_order_per_minute", "NewOrder a minute at that rate, which is not a peak", PerMinute(alone), report.Count)
	return b.latencyBesideQueries(ctx, load, alone, "at that rate")
}

func (b *benchmark) atPeak(ctx context.Context, load drive.Load) (drive.Phase, error) {
	alone, err := b.runPhase(ctx, peak, load)
	if err != nil {
		return alone, err
	}
	b.figures.Add("new_order_per_minute", "NewOrder a minute at the peak", PerMinute(alone), report.Count)
	if err := b.perCore(ctx, PerMinute(alone)); err != nil || !b.analytics {
		return alone, err
	}
	beside, _, err := b.besideQueries(ctx, peak, load)
	if err != nil {
		return alone, err
	}
	b.figures.Add("analytics_new_order_per_minute", "NewOrder a minute at the peak beside the queries", PerMinute(beside), report.Count)
	b.figures.AddRatio("analytics_throughput_kept", "of the peak is kept beside the queries", PerMinute(beside), PerMinute(alone), report.Percent)
	return alone, nil
}

func (b *benchmark) atHalf(ctx context.Context, load drive.Load, rate float64) error {
	load.Rate = drive.PerSecond(rate)
	alone, err := b.runPhase(ctx, half, load)
	if err != nil {
		return err
	}
	b.figures.Add("offered_per_second", "transactions a second offered at half of the peak", rate, report.Count)
	return b.latencyBesideQueries(ctx, load, alone, "at half of the peak")
}

// latencyBesideQueries needs an open-loop load. In a closed loop, a stall would show only in the few transactions that were open.
func (b *benchmark) latencyBesideQueries(ctx context.Context, load drive.Load, alone drive.Phase, atRate string) error {
	if !b.analytics {
		return nil
	}
	beside, queries, err := b.besideQueries(ctx, alone.Name, load)
	if err != nil {
		return err
	}
	b.figures.AddRatio("analytics_p99_ratio", "p99 beside the queries, over p99 without, "+atRate, beside.P99, alone.P99, report.Times)
	b.figures.Add("analytics_queries", "queries "+atRate+", one after the other", float64(queries.count), report.Count)
	b.figures.Add("analytics_query_seconds", "one of them, on average", queries.took.Seconds()/float64(queries.count), report.Seconds)
	return nil
}

func (b *benchmark) announce(phase string) {
	b.Stage("running the mix: %s", phase)
	b.recorder.Mark(phase, "", b.recorder.Now(), b.recorder.Now())
}

func (b *benchmark) runPhase(ctx context.Context, phase string, load drive.Load) (drive.Phase, error) {
	b.announce(phase)
	return b.recorder.Measure(ctx, phase, load, b.Duration)
}

// perCore is called right after the load, while the nodes still report the processor time that it took.
func (b *benchmark) perCore(ctx context.Context, perMinute float64) error {
	const key = "new_order_per_minute_per_core"
	cluster, err := b.DB().Nodes(ctx)
	if err != nil {
		return err
	}
	if b.Owned() || cluster.Nodes[0].Address == "" {
		b.figures.AddRatio(key, "NewOrder a minute for each core, clients included", perMinute, float64(b.Report.Hardware.Cores), report.Count)
		return nil
	}
	var busy float64
	for _, n := range cluster.Nodes {
		busy += n.CPU
	}
	b.figures.AddRatio(key, "NewOrder a minute for each core that the nodes kept busy", perMinute, busy, report.Count)
	return nil
}

package tpcc

import (
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/bench/drive"
	"github.com/kivi-engine/kivi/internal/bench/report"
	"github.com/kivi-engine/kivi/internal/bench/site"
)

// Run measures the mix on KiVi. With analytics it does so twice, the second time beside analytical queries.
func Run(ctx context.Context, options site.Options, scale Scale, analytics bool) (*report.Report, error) {
	return site.Run(ctx, "tpcc", options, 1, func(s *site.Site) (err error) {
		s.Report.Settings.Warehouses = int(scale.Warehouses)
		s.Note("This workload is derived from TPC-C. It is not audited, and its figures can't be compared with published TPC-C results.")
		s.Stage("loading the warehouses")
		store := KiVi{s.DB(), s.Prefix, s.Isolation}
		if err := Populate(ctx, store, scale); err != nil {
			return err
		}
		b := &benchmark{Site: s, store: store, workload: NewWorkload(store, scale)}
		if err := b.measure(ctx, analytics); err != nil {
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
	*site.Site
	store    KiVi
	workload *Workload
	recorder drive.Recorder
	figures  report.Figures
}

// PerMinute returns the NewOrder transactions a minute of a phase, with those that are meant to roll back.
func PerMinute(p drive.Phase) float64 { return 60 * p.Kind(NewOrder).PerSecond }

func (b *benchmark) measure(ctx context.Context, analytics bool) error {
	load, name := drive.Load{Clients: b.Clients, Run: b.workload.Transaction(b.Clients)}, "peak"
	b.Stage("warming up")
	if b.Rate > 0 {
		load.Rate, name = drive.PerSecond(b.Rate), "steady"
	}
	if _, err := b.recorder.Rehearse(ctx, load, b.Duration/5); err != nil {
		return err
	}
	b.Stage("running the mix")
	alone, err := b.recorder.Hold(ctx, name, load, b.Duration)
	if err != nil {
		return err
	}
	b.figures.Add("new_order_per_minute", "NewOrder a minute", PerMinute(alone), report.Count)
	if err := b.perCore(ctx, PerMinute(alone)); err != nil {
		return err
	}
	if analytics {
		if err := b.besideQueries(ctx, load, alone); err != nil {
			return err
		}
	}
	if load.Rate == nil {
		b.Stage("running the mix at half of the peak")
		b.recorder.Mark("half of the peak", "", b.recorder.Now(), b.recorder.Now())
		load.Rate = drive.PerSecond(alone.PerSecond / 2)
		_, err = b.recorder.Hold(ctx, "half", load, b.Duration)
	}
	return err
}

func (b *benchmark) besideQueries(ctx context.Context, load drive.Load, alone drive.Phase) error {
	b.Stage("running the mix beside analytical queries")
	const name = "analytics"
	b.recorder.Mark(name, "", b.recorder.Now(), b.recorder.Now())
	var queries int
	var took time.Duration
	err := b.recorder.Drive(ctx, name, load, func() error {
		for start := time.Now(); took < b.Duration || queries < len(analyses); queries++ {
			if err := b.analyse(ctx, analyses[queries%len(analyses)]); err != nil {
				return fmt.Errorf("an analytical query: %w", err)
			}
			took = time.Since(start)
		}
		return nil
	})
	if err != nil {
		return err
	}
	beside := b.recorder.Result().Phase(name)
	b.figures.Add("analytics_new_order_per_minute", "NewOrder a minute beside the queries", PerMinute(beside), report.Count)
	b.figures.AddRatio("analytics_throughput_kept", "of the NewOrder rate is kept", PerMinute(beside), PerMinute(alone), report.Percent)
	b.figures.AddRatio("analytics_p99_ratio", "the p99 without the queries", beside.P99, alone.P99, report.Times)
	b.figures.Add("analytics_queries", "analytical queries, one after the other", float64(queries), report.Count)
	b.figures.Add("analytics_query_seconds", "a query, on average", took.Seconds()/float64(queries), report.Seconds)
	return nil
}

// perCore is called right after the load, while the nodes still report what it took.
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

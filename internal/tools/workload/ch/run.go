package ch

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
	"github.com/kivi-engine/kivi/internal/tools/workload/tpcc"
)

// Run measures the mixed workload on KiVi.
func Run(ctx context.Context, options testbed.Options, scale tpcc.Scale) (*report.Report, error) {
	return testbed.Run(ctx, "ch", options, 1, func(s *testbed.Testbed) error {
		s.Report.Settings.Warehouses = int(scale.Warehouses)
		s.Note("This workload is derived from TPC-C and the CH-benCHmark. It is not audited, and its figures can't be compared with published ones.")
		s.Stage("loading the warehouses")
		store := &tpcc.KiVi{DB: s.DB(), Prefix: s.Prefix, Isolation: s.Isolation}
		if err := Populate(ctx, store, scale); err != nil {
			return err
		}
		workload, stream := tpcc.NewWorkload(store, scale), OnKiVi(s.DB(), s.Prefix)
		var torn int64
		stream.AfterPass = func(ctx context.Context) error {
			var lines int64
			err := readonly.QueryRow(ctx, s.DB(), withPrefix(linesInDoubt, s.Prefix), &lines)
			if lines != 0 {
				torn++
			}
			return err
		}
		if err := measure(ctx, s, workload.Transaction(s.Clients), stream); err != nil {
			return err
		}
		s.Stage("checking the consistency conditions")
		store.Isolation = kivi.Snapshot
		checks, err := workload.Verify(ctx)
		s.Report.Checks = append(checks, report.None("queries that saw part of an order", torn))
		return err
	})
}

// OnKiVi returns the stream for tables whose names start with prefix.
func OnKiVi(db *kivi.DB, prefix string) Stream {
	return Stream{Queries: Queries(prefix), Ask: func(ctx context.Context, sql string) error {
		return readonly.Query(ctx, db, func(kivi.Row) error { return nil }, sql)
	}}
}

func measure(ctx context.Context, s *testbed.Testbed, run drive.Transaction, stream Stream) error {
	var recorder drive.Recorder
	var figures report.Figures
	load := drive.Load{Clients: s.Clients, Run: run}
	if s.Rate > 0 {
		load.Rate = drive.PerSecond(s.Rate)
	}
	s.Stage("warming up")
	if _, err := recorder.Rehearse(ctx, load, s.Duration/5); err != nil {
		return err
	}
	rate, err := s.OfferedRate(ctx, &recorder, run, s.Duration/3, 0.5, &figures)
	if err != nil {
		return err
	}
	s.Stage("running the mix, and then the queries beside it")
	load.Rate = drive.PerSecond(rate)
	m, err := stream.Measure(ctx, &recorder, load, s.Duration)
	if err != nil {
		return err
	}
	figures.Add("offered_per_second", "transactions a second offered", rate, report.Count)
	m.addTo(&figures)
	s.Report.Runs = []report.Run{{Name: "The standard mix, and 22 queries", Figures: figures, Result: recorder.Result()}}
	return nil
}

func (m Measurement) addTo(f *report.Figures) {
	alone, beside := m.Calm.Kind(tpcc.NewOrder).P99, m.WithQueries.Kind(tpcc.NewOrder).P99
	f.Add("calm_p99_seconds", "NewOrder's p99 without the queries", alone, report.Seconds)
	f.Add("mixed_p99_seconds", "NewOrder's p99 beside the queries", beside, report.Seconds)
	f.AddRatio("p99_ratio", "the second over the first", beside, alone, report.Times)
	f.Add("passes", "passes over the queries", float64(m.Passes), report.Count)
	f.Add("query_seconds", "a query, by geometric mean", m.QuerySeconds(), report.Seconds)
	for i, seconds := range m.Seconds {
		f.Add(fmt.Sprintf("q%d_seconds", i+1), fmt.Sprint("query ", i+1), seconds, report.Seconds)
	}
}

// Package ycsb runs the core workloads of "Benchmarking Cloud Serving Systems with YCSB",
// by Cooper, Silberstein, Tam, Ramakrishnan and Sears. Each operation is a transaction.
package ycsb

import (
	"context"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/ledger"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

const (
	letters     = 100
	longestScan = 100
)

type operation func(keys, context.Context, *drive.Client) (drive.Outcome, error)

// A workload is a share of reads, and writes for the rest.
type workload struct {
	name, about string
	reads       float64
	read, write operation
}

var workloads = []workload{
	{"A", "50% reads, 50% updates", 0.5, keys.read, keys.update},
	{"B", "95% reads, 5% updates", 0.95, keys.read, keys.update},
	{"C", "reads only", 1, keys.read, nil},
	{"D", "95% reads of the latest rows, 5% inserts", 0.95, keys.readLatest, keys.insert},
	{"E", "95% scans of up to 100 rows, 5% inserts", 0.95, keys.scan, keys.insert},
	{"F", "50% reads, 50% read-modify-writes", 0.5, keys.read, keys.increment},
}

// Run runs each workload on a fresh table of so many rows, with uniform keys and then with Zipfian ones.
func Run(ctx context.Context, options testbed.Options, rows int64) (*report.Report, error) {
	return testbed.Run(ctx, "ycsb", options, 1, func(s *testbed.Testbed) error {
		s.Report.Settings.Rows = []int64{rows}
		var audit ledger.Audit
		ranks := drive.NewZipf(rows)
		for _, uniform := range []bool{true, false} {
			b := benchmark{Testbed: s, audit: &audit, rows: rows, run: report.Run{Name: "Zipfian keys"}}
			if b.keys = (keys{ranks: ranks, uniform: uniform, stride: strideOf(rows)}); uniform {
				b.run.Name = "Uniform keys"
			}
			if err := b.measureAll(ctx); err != nil {
				return err
			}
		}
		return nil
	})
}

type benchmark struct {
	*testbed.Testbed
	audit    *ledger.Audit
	rows     int64
	keys     keys
	recorder drive.Recorder
	run      report.Run
}

// measureAll reports the workloads that were measured, even if a later one fails.
func (b *benchmark) measureAll(ctx context.Context) (err error) {
	for _, w := range workloads {
		if err = b.measure(ctx, w); err != nil {
			err = fmt.Errorf("workload %s: %w", w.name, err)
			break
		}
	}
	if len(b.run.Phases) > 0 {
		b.Report.Runs = append(b.Report.Runs, b.run)
	}
	return err
}

func (b *benchmark) measure(ctx context.Context, w workload) error {
	b.Stage("%s, workload %s", b.run.Name, w.name)
	table, err := ledger.Load(ctx, b.Testbed, "ycsb", b.rows, letters)
	if err != nil {
		return err
	}
	b.keys.table = table
	load := drive.Load{Clients: b.Clients, Run: func(ctx context.Context, c *drive.Client) (drive.Outcome, error) {
		if c.Random.Float64() < w.reads {
			return w.read(b.keys, ctx, c)
		}
		return w.write(b.keys, ctx, c)
	}}
	b.recorder.Mark(w.name, w.about, b.recorder.Now(), b.recorder.Now())
	rate, name := b.Rate, w.name
	if rate == 0 {
		peak, err := b.recorder.Measure(ctx, w.name+" peak", load, b.Duration)
		if err != nil {
			return err
		}
		b.run.Figures.Add(strings.ToLower(w.name)+"_peak_per_second", "a second at the peak of "+w.name, peak.PerSecond, report.Count)
		rate, name = peak.PerSecond/2, w.name+" half"
	}
	load.Rate = drive.PerSecond(rate)
	if _, err := b.recorder.Measure(ctx, name, load, b.Duration); err != nil {
		return err
	}
	b.run.Result = b.recorder.Result()
	if err := b.audit.Add(ctx, table); err != nil {
		return err
	}
	b.Report.Checks = b.audit.Checks()
	return table.Drop(ctx)
}

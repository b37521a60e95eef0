// Package site is where a benchmark runs: on nodes that it starts on loopback, or in tables of its own in
// the user's database. Either way nothing is left behind, however the benchmark ends.
package site

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/server"
)

// NodeMemoryBytes is the budget of each node that a benchmark starts.
const NodeMemoryBytes = 512 << 20

// cleanupTime bounds the dropping of tables, which outlasts the benchmark's context.
const cleanupTime = 30 * time.Second

// Options is what all benchmarks take.
type Options struct {
	// DB is the user's database, and Where its name in the report. Without it, nodes are started.
	DB      *kivi.DB
	Where   string
	Clients int
	// Rate is transactions a second, or zero for a share of the peak.
	Rate     float64
	Duration time.Duration
	// Isolation is that of the load. Tables are filled and checked under the default.
	Isolation kivi.Isolation
	// Progress, if it is set, hears of each stage as it begins.
	Progress func(stage string)
}

// Site is a benchmark under way.
type Site struct {
	Options
	Report report.Report
	// Prefix starts the name of each of its tables.
	Prefix string

	dir   string
	nodes []*server.Node
	// dbs has the user's DB, or a client of each node that there was at the last Reconnect.
	dbs []*kivi.DB
}

// Run calls benchmark on the user's database, or else on so many nodes.
// If a check has failed it returns [report.ErrMismatch], with the whole report.
// After another error it returns the report too, if a run was finished.
func Run(ctx context.Context, name string, options Options, nodes int, benchmark func(*Site) error) (_ *report.Report, err error) {
	s := &Site{Options: options, Prefix: fmt.Sprintf("kivi_bench_%012x_", rand.Uint64()>>16)}
	s.Report = report.Report{Benchmark: name, Started: time.Now(), Hardware: report.ThisMachine(), Settings: report.Settings{
		Database: s.Where, Isolation: strings.ToLower(s.Isolation.String()), Clients: s.Clients, Rate: s.Rate, Seconds: s.Duration.Seconds(),
	}}
	defer func() { err = errors.Join(err, s.close(ctx)) }()
	if s.Owned() {
		s.Report.Settings.Database = render.Count(int64(nodes), "node") + " on loopback, in one process with the clients"
		err = s.start(ctx, nodes)
	} else {
		s.dbs = []*kivi.DB{s.Options.DB}
		err = s.describeCluster(ctx)
	}
	if err == nil {
		err = s.tryIsolation(ctx)
	}
	if err == nil {
		err = benchmark(s)
	}
	if err != nil {
		// Whatever was cut short may not say why.
		if err = cmp.Or(ctx.Err(), err); len(s.Report.Runs) == 0 {
			return nil, err
		}
		if s.Report.Error = err.Error(); errors.Is(err, context.Canceled) {
			s.Report.Error = "interrupted"
		}
	}
	return &s.Report, errors.Join(err, report.Verdict(s.Report.Checks))
}

// Owned reports whether the cluster is the benchmark's own.
func (s *Site) Owned() bool { return s.Options.DB == nil }

// DB returns the database, for all but the load.
func (s *Site) DB() *kivi.DB { return s.dbs[0] }

// DBOf returns the database of a client. The clients are dealt out to the nodes, so that no place for a partition is better than another.
func (s *Site) DBOf(c *drive.Client) *kivi.DB { return s.dbs[c.Number%len(s.dbs)] }

// Stage tells the user what begins now.
func (s *Site) Stage(format string, args ...any) {
	if s.Progress != nil {
		s.Progress(fmt.Sprintf(format, args...))
	}
}

// Note adds a remark to the report.
func (s *Site) Note(format string, args ...any) {
	s.Report.Notes = append(s.Report.Notes, fmt.Sprintf(format, args...))
}

// Offer returns the rate that was asked for. Failing that it measures the peak for some time, and returns a share of it.
func (s *Site) Offer(ctx context.Context, r *drive.Recorder, run drive.Transaction, d time.Duration, share float64, figures *report.Figures) (float64, error) {
	if s.Rate > 0 {
		return s.Rate, nil
	}
	s.Stage("measuring the peak")
	peak, err := r.Rehearse(ctx, drive.Load{Clients: s.Clients, Run: run}, d)
	figures.Add("peak_per_second", "transactions a second at the peak", peak.PerSecond, report.Count)
	return share * peak.PerSecond, err
}

func (s *Site) close(ctx context.Context) error {
	if s.Owned() {
		return errors.Join(s.disconnect(), s.stopNodes(), os.RemoveAll(s.dir))
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTime)
	defer cancel()
	tables, err := s.DB().Tables(ctx)
	for _, t := range tables {
		if strings.HasPrefix(t.Name, s.Prefix) {
			err = errors.Join(err, s.DB().DropTable(ctx, t.Name))
		}
	}
	if err != nil {
		return fmt.Errorf("tables whose names start with %s may be left, and can be dropped: %w", s.Prefix, err)
	}
	return nil
}

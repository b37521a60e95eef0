// Package testbed provides the database that a benchmark runs on: nodes that it starts on loopback, or tables of its own in the user's
// database. Either way nothing is left behind, however the benchmark ends. Start at Run.
package testbed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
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
	// Progress, if it is set, is called as each stage begins.
	Progress func(stage string)
}

// Testbed is the database and the report of a running benchmark.
type Testbed struct {
	Options
	Report report.Report
	// Prefix starts the name of each of its tables.
	Prefix string

	dir   string
	nodes []*server.Node
	// dbs has the user's DB, or a client of each node that there was at the last Reconnect.
	dbs []*kivi.DB
}

// Run calls benchmark on the user's database, or else on so many nodes. If a check has failed it returns [report.ErrMismatch], with the
// whole report. After another error it returns the report too, if a run was finished.
func Run(ctx context.Context, name string, options Options, nodes int, benchmark func(*Testbed) error) (_ *report.Report, err error) {
	b := &Testbed{Options: options, Prefix: fmt.Sprintf("kivi_bench_%012x_", rand.Uint64()>>16)}
	b.Report = report.Report{Benchmark: name, Started: time.Now(), Hardware: report.ThisMachine(), Settings: report.Settings{
		Database: b.Where, Isolation: strings.ToLower(b.Isolation.String()), Clients: b.Clients, Rate: b.Rate, Seconds: b.Duration.Seconds(),
	}}
	defer func() { err = errors.Join(err, b.close(ctx)) }()
	if b.Owned() {
		b.Report.Settings.Database = render.Count(int64(nodes), "node") + " on loopback, in one process with the clients"
		err = b.start(ctx, nodes)
	} else {
		b.dbs = []*kivi.DB{b.Options.DB}
		err = b.describeCluster(ctx)
	}
	if err == nil {
		err = b.tryIsolation(ctx)
	}
	if err == nil {
		err = benchmark(b)
	}
	if err != nil {
		// Whatever was cut short may not say why.
		if err = cmp.Or(ctx.Err(), err); len(b.Report.Runs) == 0 {
			return nil, err
		}
		if b.Report.Error = err.Error(); errors.Is(err, context.Canceled) {
			b.Report.Error = "interrupted"
		}
	}
	return &b.Report, errors.Join(err, report.Verdict(b.Report.Checks))
}

// Owned reports whether the cluster is the benchmark's own.
func (b *Testbed) Owned() bool { return b.Options.DB == nil }

// DB returns the database, for all but the load.
func (b *Testbed) DB() *kivi.DB { return b.dbs[0] }

// DBOf returns the handle of a client. The clients are spread over the nodes, so that no placement of a partition is favoured.
func (b *Testbed) DBOf(c *drive.Client) *kivi.DB { return b.dbs[c.Number%len(b.dbs)] }

// Stage tells the user what begins now.
func (b *Testbed) Stage(format string, args ...any) {
	if b.Progress != nil {
		b.Progress(fmt.Sprintf(format, args...))
	}
}

// Note adds a remark to the report.
func (b *Testbed) Note(format string, args ...any) {
	b.Report.Notes = append(b.Report.Notes, fmt.Sprintf(format, args...))
}

// OfferedRate returns the rate that the user asked for. Without one, it measures the peak for d and returns a share of it.
func (b *Testbed) OfferedRate(ctx context.Context, r *drive.Recorder, run drive.Transaction, d time.Duration, share float64, figures *report.Figures) (float64, error) {
	if b.Rate > 0 {
		return b.Rate, nil
	}
	b.Stage("measuring the peak")
	peak, err := r.Rehearse(ctx, drive.Load{Clients: b.Clients, Run: run}, d)
	figures.Add("peak_per_second", "transactions a second at the peak", peak.PerSecond, report.Count)
	return share * peak.PerSecond, err
}

// Largest returns the partition with the most rows, of a table whose keys are the integers from first up to end.
func Largest(ctx context.Context, db *kivi.DB, table string, first, end int64) (kivi.Partition, error) {
	partitions, err := db.Partitions(ctx, table)
	if err != nil {
		return kivi.Partition{}, err
	}
	return slices.MaxFunc(partitions, func(a, b kivi.Partition) int { return cmp.Compare(RowsOf(a, first, end), RowsOf(b, first, end)) }), nil
}

// RowsOf counts the rows of a partition of such a table by its bounds. That is exact, whereas Partition.Rows is an estimate.
func RowsOf(p kivi.Partition, first, end int64) int64 {
	if len(p.From) > 0 {
		first, _ = p.From[0].(int64)
	}
	if len(p.To) > 0 {
		end, _ = p.To[0].(int64)
	}
	return end - first
}

func (b *Testbed) close(ctx context.Context) error {
	if b.Owned() {
		return errors.Join(b.disconnect(), b.stopNodes(), os.RemoveAll(b.dir))
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTime)
	defer cancel()
	tables, err := b.DB().Tables(ctx)
	for _, t := range tables {
		if strings.HasPrefix(t.Name, b.Prefix) {
			err = errors.Join(err, b.DB().DropTable(ctx, t.Name))
		}
	}
	if err != nil {
		return fmt.Errorf("tables whose names start with %s may be left, and can be dropped: %w", b.Prefix, err)
	}
	return nil
}

// IsolationNamed returns the level with a name, or else the default.
func IsolationNamed(name string) kivi.Isolation {
	for level := range kivi.Locking + 1 {
		if strings.EqualFold(level.String(), name) {
			return level
		}
	}
	return kivi.Snapshot
}

// tryIsolation finds out, before the tables are loaded, whether the database supports the level.
func (b *Testbed) tryIsolation(ctx context.Context) error {
	tx, err := b.DB().Begin(ctx, kivi.TxnOptions{Isolation: b.Isolation})
	if err != nil {
		return fmt.Errorf("beginning a %s transaction: %w", b.Isolation, err)
	}
	return tx.Rollback()
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/cli"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

// The bounds of the flags keep a typing error from exhausting the machine.
const (
	mostBenchClients = 4000
	leastBenchRows   = 100
	mostBenchRows    = 1_000_000_000
	mostWarehouses   = 10_000
	leastBenchRate   = 0.1
	mostBenchRate    = 10_000_000
)

// benchFlags is part of every benchmark.
type benchFlags struct {
	Clients   int     `default:"16" help:"The transactions that may be open at once."`
	Rate      float64 `placeholder:"N" help:"The transactions a second to offer. Default: a share of the peak, which is measured first."`
	Isolation string  `default:"snapshot" enum:"snapshot,serializable,locking" help:"The isolation level of the load: ${enum}."`
	// DB does not come from KIVI_DB, so that nobody's database is loaded by accident.
	DB *cli.Location `placeholder:"DB" help:"Run on this database, in tables of its own: kivi://host:port[,host:port], or a directory. Default: nodes that are started on loopback."`
	cli.Access
	HTML string `name:"html" placeholder:"FILE" help:"Also write the report as an HTML page."`
	jsonFlag
}

func validateRows(sizes ...int64) error {
	if len(sizes) == 0 || slices.Min(sizes) < leastBenchRows || slices.Max(sizes) > mostBenchRows {
		return fmt.Errorf("--rows must be from %d to %d", leastBenchRows, mostBenchRows)
	}
	return nil
}

func validateWarehouses(count int) error {
	if count < 1 || count > mostWarehouses {
		return fmt.Errorf("--warehouses must be from 1 to %d", mostWarehouses)
	}
	return nil
}

func (f benchFlags) validate(duration time.Duration) error {
	switch {
	case f.Clients < 1 || f.Clients > mostBenchClients:
		return fmt.Errorf("--clients must be from 1 to %d", mostBenchClients)
	case f.Rate != 0 && !(f.Rate >= leastBenchRate && f.Rate <= mostBenchRate):
		return fmt.Errorf("--rate must be from %v to %d", leastBenchRate, mostBenchRate)
	case duration < 10*time.Millisecond:
		return errors.New("--duration must be 10ms or more")
	default:
		return nil
	}
}

// checkPage tests that the page can be written, before a run that may be long.
func (f benchFlags) checkPage() error {
	if f.HTML == "" {
		return nil
	}
	if info, err := os.Stat(filepath.Dir(f.HTML)); err != nil || !info.IsDir() {
		return fmt.Errorf("--html: there is no directory %s", filepath.Dir(f.HTML))
	}
	switch info, err := os.Stat(f.HTML); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return fmt.Errorf("--html: %w", err)
	case info.IsDir():
		return fmt.Errorf("--html: %s is a directory; name a file", f.HTML)
	case !info.Mode().IsRegular():
		// The reader of a pipe would take the test write for the page.
		return nil
	}
	// A write that fails leaves no draft, and an earlier page as it was.
	tried := errors.New("only a trial")
	err := render.ToFile(f.HTML, func(w io.Writer) error {
		_, err := io.WriteString(w, "\n")
		return cmp.Or(err, tried)
	})
	if !errors.Is(err, tried) {
		return fmt.Errorf("--html: %w", err)
	}
	return nil
}

// bench runs a benchmark, and prints its report even if a check has failed. nodes is how many the benchmark starts without --db.
func (f benchFlags) bench(ctx context.Context, c *console, duration time.Duration, nodes int64, run func(testbed.Options) (*report.Report, error)) (err error) {
	if err := f.checkPage(); err != nil {
		return err
	}
	options := testbed.Options{Clients: f.Clients, Rate: f.Rate, Isolation: testbed.IsolationNamed(f.Isolation), Duration: duration}
	if isTerminal(c.stderr) {
		options.Progress = func(stage string) { fmt.Fprintln(c.stderr, render.Escape(stage)+"…") }
	}
	var found *report.Report
	if f.DB == nil {
		cli.LimitMemory(nodes * testbed.NodeMemoryBytes)
		found, err = run(options)
	} else {
		err = dbFlag{*f.DB, f.Access}.withDB(ctx, func(db *kivi.DB) (err error) {
			options.DB, options.Where = db, string(*f.DB)
			found, err = run(options)
			return err
		})
	}
	if found == nil {
		return err
	}
	if f.HTML != "" {
		err = errors.Join(err, render.ToFile(f.HTML, found.WriteHTML))
	}
	if f.JSON {
		return cmp.Or(err, c.printJSON(found))
	}
	return cmp.Or(err, found.WriteText(c.stdout))
}

package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/kivi-engine/kivi/bench/chart"
)

// Result has the best times of a query that KiVi answered rightly.
type Result struct {
	Number       int
	Text         string
	KiVi, DuckDB time.Duration
}

// Speed says how many times as fast as DuckDB KiVi is.
func (r Result) Speed() float64 { return r.DuckDB.Seconds() / r.KiVi.Seconds() }

// Report is what was measured on one set of tables. It is empty if KiVi ran alone.
type Report struct {
	Results                []Result
	KiViBytes, DuckDBBytes int64
}

// String gives the geometric mean of the speeds, the worst one, and the sizes.
func (r Report) String() string {
	if len(r.Results) == 0 {
		return ""
	}
	var logs float64
	for _, x := range r.Results {
		logs += math.Log(x.Speed())
	}
	worst := slices.MinFunc(r.Results, func(a, b Result) int { return cmp.Compare(a.Speed(), b.Speed()) })
	return fmt.Sprintf("KiVi's speed as a ratio to DuckDB's: geometric mean %.2f, worst %.2f in query %d\n",
		math.Exp(logs/float64(len(r.Results))), worst.Speed(), worst.Number) +
		fmt.Sprintf("size on disk: KiVi %.1f MB, DuckDB %.1f MB, so %.2f times as large\n",
			float64(r.KiViBytes)/1e6, float64(r.DuckDBBytes)/1e6, float64(r.KiViBytes)/float64(r.DuckDBBytes))
}

// conclude settles the doubtful answers, and prints the totals. The engines are closed by now.
func (t *trial) conclude(ctx context.Context) (r Report, err error) {
	if t.memoryMiB > 0 {
		// This comes before DuckDB is opened for the ties.
		if err := t.printPeak(); err != nil {
			return r, err
		}
	}
	var total time.Duration
	for _, o := range t.outcomes {
		if o.err == nil && o.doubtful != nil {
			if o.err = t.checkTies(ctx, &t.data.Queries[o.Number-1], o.doubtful); o.err != nil {
				t.printf("%-5d FAILED: %v\n", o.Number, o.err)
			}
		}
		if o.err == nil {
			r.Results, total = append(r.Results, o.Result), total+o.KiVi
		}
	}
	failed := len(t.outcomes) - len(r.Results)
	if t.printf("%d ok in %.2f s, %d failed\n", len(r.Results), total.Seconds(), failed); failed > 0 {
		err = fmt.Errorf("%d queries failed", failed)
	}
	if t.Alone() {
		return Report{}, err
	}
	err = errors.Join(err, addSize(&r.KiViBytes, t.kiviPath()), addSize(&r.DuckDBBytes, t.duckPath()))
	if t.printf("%v", r); t.chart != "" {
		err = errors.Join(err, os.WriteFile(t.chart, r.chart(), 0o600))
	}
	return r, err
}

// checkTies finds the rows of a query that tie, stores them for later runs, and checks the answers.
func (t *trial) checkTies(ctx context.Context, q *query, answers [][]row) error {
	if q.Want.TiesUnknown {
		duck, err := t.openReference()
		if err != nil {
			return err
		}
		want, err := findTies(ctx, duck, q.Text, slices.Concat(q.Want.Ties...))
		if err := errors.Join(err, duck.Close()); err != nil {
			return fmt.Errorf("in DuckDB: %w", err)
		}
		q.Want = want
		if err := t.data.save(t.Options); err != nil {
			return err
		}
	}
	for _, got := range answers {
		if err := q.Want.check(got); err != nil {
			return err
		}
	}
	return nil
}

func (r Report) chart() []byte {
	var bars []chart.Bar
	for _, x := range r.Results {
		bars = append(bars, chart.Bar{Label: fmt.Sprint("Query ", x.Number), Ratio: x.Speed()})
	}
	return chart.SVG("How many times as fast as DuckDB.", bars)
}

// addSize adds the size of a file, or of all in a directory.
func addSize(total *int64, path string) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	return filepath.Walk(path, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			*total += info.Size()
		}
		return err
	})
}

var peakResident = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

func (t *trial) printPeak() error {
	status, err := os.ReadFile("/proc/self/status")
	match := peakResident.FindSubmatch(status)
	if match == nil {
		return errors.Join(errors.New("the peak of resident memory is known only on Linux"), err)
	}
	kib, _ := strconv.Atoi(string(match[1])) // It has only digits.
	t.printf("peak resident memory: %d MiB\n", kib>>10)
	return nil
}

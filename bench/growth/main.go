//go:build linux

// Command growth imports a file and one ten times as long, in each format, and
// prints the ratios of their times and of their peak resident memory.
//
//	go -C bench run ./growth [-rows 2000000] [-rounds 3]
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/tools/importer"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
)

const factor = 10

func main() {
	rows := flag.Int("rows", 2_000_000, "rows of the shorter file")
	rounds := flag.Int("rounds", 3, "imports of each file")
	file := flag.String("import", "", "import only this file, as each round does in a process of its own")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	var err error
	switch {
	case *file != "":
		err = importOnce(ctx, *file)
	case *rows < 1 || *rounds < 1:
		err = errors.New("-rows and -rounds must be at least 1")
	default:
		err = compare(ctx, *rows, *rounds)
	}
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "growth:", err)
		os.Exit(1)
	}
}

type cost struct {
	time    time.Duration
	peakKiB int64
}

func (c cost) String() string { return fmt.Sprintf("%6.2f s %4d MiB", c.time.Seconds(), c.peakKiB>>10) }

func compare(ctx context.Context, rows, rounds int) (err error) {
	dir, err := os.MkdirTemp("", "kivi-growth")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	source, err := engine.Open(filepath.Join(dir, "source"), engine.Options{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	if err := makeFlights(ctx, source, factor*rows); err != nil {
		return err
	}
	fmt.Printf("Medians of %d rounds\n%-8s %12d rows  %12d rows  ratio of time, of memory\n", rounds, "", rows, factor*rows)
	for _, format := range []render.Format{render.Parquet, render.Arrow, render.CSV, render.JSONL} {
		var costs [2]cost
		for i, count := range []int{rows, factor * rows} {
			file := filepath.Join(dir, "flights")
			if err = export(ctx, source, count, format, file); err == nil {
				costs[i], err = measure(ctx, file, count, rounds)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", format, err)
			}
		}
		short, long := costs[0], costs[1]
		fmt.Printf("%-8s %s  %s  %13.1f  %9.2f\n", format, short, long, long.time.Seconds()/short.time.Seconds(), float64(long.peakKiB)/float64(short.peakKiB))
	}
	return nil
}

func measure(ctx context.Context, file string, rows, rounds int) (cost, error) {
	self, err := os.Executable()
	if err != nil {
		return cost{}, err
	}
	times, peaks := make([]time.Duration, rounds), make([]int64, rounds)
	for i := range rounds {
		child := exec.CommandContext(ctx, self, "-import", file)
		child.Stderr = os.Stderr
		report, err := child.Output()
		var imported int
		if err == nil {
			_, err = fmt.Sscan(string(report), &imported, &times[i], &peaks[i])
		}
		if err != nil || imported != rows {
			return cost{}, cmp.Or(err, fmt.Errorf("the table has %d rows, and should have %d", imported, rows))
		}
	}
	slices.Sort(times)
	slices.Sort(peaks)
	return cost{times[rounds/2], peaks[rounds/2]}, nil
}

// importOnce prints the rows, the nanoseconds and the peak memory of an import into a new store.
func importOnce(ctx context.Context, file string) (err error) {
	dir, err := os.MkdirTemp(filepath.Dir(file), "store")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	start := time.Now()
	db, err := engine.Open(dir, engine.Options{})
	if err != nil {
		return err
	}
	var rows int64
	if _, err = importer.File(ctx, db, file, importer.Options{Table: "flights"}); err == nil {
		err = readonly.QueryRow(ctx, db, "SELECT count(*) FROM flights", &rows)
	}
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	elapsed := time.Since(start)
	// Unlike ru_maxrss, this figure does not start from that of the parent.
	status, err := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	peak, _, _ := strings.Cut(rest, "kB")
	fmt.Println(rows, elapsed.Nanoseconds(), peak)
	return err
}

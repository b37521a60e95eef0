package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"runtime"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

// trial runs queries in both engines, and adds up the results.
type trial struct {
	options
	out  io.Writer
	kivi *kivi.DB
	// duck is nil if KiVi runs alone.
	duck *sql.DB

	passed, failed int
	total          time.Duration
	logRatios      float64
	worstRatio     float64
	worstQuery     int
}

func measure(ctx context.Context, o options, data dataset, out io.Writer) (err error) {
	t := trial{options: o, out: out}
	if o.memoryMiB == 0 && o.profile == "" {
		if t.duck, err = openDuck(o, "read_only", runtime.GOMAXPROCS(0)); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, t.duck.Close()) }()
	}
	if o.nodes > 1 {
		var c cluster
		defer func() {
			err = errors.Join(err, c.close())
			t.printf("%d partitions were moved meanwhile\n", c.moves)
		}()
		t.kivi, err = c.start(ctx, o)
	} else {
		t.kivi, err = engine.Open(o.kiviPath(), engine.Options{ReadOnly: true, MemoryBytes: o.memoryMiB << 20})
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.kivi.Close()) }()
	if o.profile == "" {
		return t.runAll(ctx, data.Queries)
	}
	profile, err := os.Create(o.profile)
	if err != nil {
		return err
	}
	if err = pprof.StartCPUProfile(profile); err == nil {
		err = t.runAll(ctx, data.Queries)
		pprof.StopCPUProfile()
	}
	return errors.Join(err, profile.Close())
}

func (t *trial) printf(format string, args ...any) { _, _ = fmt.Fprintf(t.out, format, args...) }

func (t *trial) runAll(ctx context.Context, queries []query) error {
	numbers := t.queries
	if numbers == nil {
		for i := range queries {
			numbers = append(numbers, i+1)
		}
	}
	t.printf("%-5s %10s %10s %7s\n", "query", "KiVi ms", "DuckDB ms", "ratio")
	for _, number := range numbers {
		if number < 1 || number > len(queries) {
			return fmt.Errorf("the queries are numbered from 1 to %d", len(queries))
		}
		if err := t.run(ctx, number, queries[number-1]); err != nil {
			t.failed++
			t.printf("%-5d FAILED: %v\n", number, err)
		}
		if t.explain || t.analyze {
			t.printPlan(ctx, queries[number-1].Text)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return t.summarize()
}

// run times a query in both engines by turns, and checks each of KiVi's answers.
func (t *trial) run(ctx context.Context, number int, q query) error {
	own, peer := time.Duration(math.MaxInt64), time.Duration(math.MaxInt64)
	for range t.runs {
		got, err := t.timed(ctx, &own, func(ctx context.Context) ([]row, error) { return askKiVi(ctx, t.kivi, q.Text) })
		if err == nil {
			err = q.Want.check(got)
		}
		if err == nil && t.duck != nil {
			_, err = t.timed(ctx, &peer, func(ctx context.Context) ([]row, error) { return askDuck(ctx, t.duck, q.Text) })
		}
		if err != nil {
			return err
		}
	}
	if t.passed, t.total = t.passed+1, t.total+own; t.duck == nil {
		t.printf("%-5d %10.1f %10s %7s  ok\n", number, own.Seconds()*1000, "", "")
		return nil
	}
	ratio := own.Seconds() / peer.Seconds()
	if t.logRatios += math.Log(ratio); ratio > t.worstRatio {
		t.worstRatio, t.worstQuery = ratio, number
	}
	t.printf("%-5d %10.1f %10.1f %7.2f  ok\n", number, own.Seconds()*1000, peer.Seconds()*1000, ratio)
	return nil
}

// timed calls ask within the time limit, and lowers best to the time that it took.
func (t *trial) timed(ctx context.Context, best *time.Duration, ask func(context.Context) ([]row, error)) ([]row, error) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	start := time.Now()
	answer, err := ask(ctx)
	*best = min(*best, time.Since(start))
	return answer, err
}

func (t *trial) printPlan(ctx context.Context, text string) {
	if t.analyze {
		text = "ANALYZE " + text
	}
	lines, err := t.timed(ctx, new(time.Duration), func(ctx context.Context) ([]row, error) { return askKiVi(ctx, t.kivi, "EXPLAIN "+text) })
	for _, line := range lines {
		t.printf("    %s\n", line[0].Text)
	}
	if err != nil {
		t.printf("    EXPLAIN: %v\n", err)
	}
}

var peakResident = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

func (t *trial) summarize() error {
	t.printf("%d ok in %.2f s, %d failed\n", t.passed, t.total.Seconds(), t.failed)
	if t.duck != nil && t.passed > 0 {
		t.printf("KiVi's time over DuckDB's: geometric mean %.2f, worst %.2f in query %d\n", math.Exp(t.logRatios/float64(t.passed)), t.worstRatio, t.worstQuery)
	}
	if t.memoryMiB > 0 {
		status, err := os.ReadFile("/proc/self/status")
		match := peakResident.FindSubmatch(status)
		if match == nil {
			return errors.Join(errors.New("the peak of resident memory is known only on Linux"), err)
		}
		kib, _ := strconv.Atoi(string(match[1])) // It has only digits.
		t.printf("peak resident memory: %d MiB\n", kib>>10)
	}
	if t.failed > 0 {
		return fmt.Errorf("%d queries failed", t.failed)
	}
	return nil
}

package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
	"github.com/kivi-engine/kivi/server"
)

type benchRun struct {
	Name    string
	Figures map[string]float64
	drive.Result
}

// benchRuns runs a tiny benchmark, which must pass its checks and leave no folder.
func benchRuns(t *testing.T, line string) []benchRun {
	t.Helper()
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	found := decode[struct {
		Runs   []benchRun
		Checks []report.Check
	}](t, strings.Fields("bench "+line+" --clients 2")...)
	left, err := os.ReadDir(scratch)
	if check.OK(t, err); len(left) > 0 || len(found.Checks) == 0 {
		t.Fatalf("it has left %v, after the checks %v", left, found.Checks)
	}
	return found.Runs
}

func phasesOf(run benchRun) string {
	var names []string
	for _, p := range run.Phases {
		names = append(names, p.Name)
	}
	return strings.Join(names, ",")
}

func TestBenchMove(t *testing.T) {
	page := filepath.Join(t.TempDir(), "move.html")
	runs := benchRuns(t, "move --rows 2000 --duration 20ms --html "+page)
	check.Equal(t, len(runs), 2)
	for _, run := range runs {
		check.Equal(t, phasesOf(run), "before,during,between,after")
		// The letters are random, so no move can do with less.
		if f := run.Figures; f["bytes_copied"] < 2000*16 || f["partition_rows"] != 2000 || int(f["events"]) != len(run.Events) || f["median_seconds"] <= 0 {
			t.Errorf("%s: %v", run.Name, f)
		}
	}
	f := runs[0].Figures
	check.Equal(t, f["offered_per_second"], f["peak_per_second"]/2)
	check.Equal(t, f["idle_speed_ratio"], f["file_copy_seconds"]/f["idle_move_seconds"])
	html, err := os.ReadFile(page)
	check.OK(t, err)
	contains(t, string(html), "Move of 2,000 rows, with writes stopped", "<polyline", "Every check of the data passed")
}

func TestBenchElastic(t *testing.T) {
	run := benchRuns(t, "elastic --rows 1000 --duration 300ms --rate 200")[0]
	check.Equal(t, phasesOf(run), "low,rising,high,falling,low again")
	check.Equal(t, len(slices.DeleteFunc(run.Events, func(e drive.Event) bool { return e.Name != "drain" })), 2)
	check.Equal(t, run.Failed(), 0)
}

func TestBenchOnTheUsersNode(t *testing.T) {
	node, err := server.Start(t.Context(), server.Options{Dir: t.TempDir(), Listen: "127.0.0.1:0"})
	check.OK(t, err)
	defer func() { check.OK(t, node.Close()) }()
	theirs := kivi.Schema{Name: "kivi_bench_rows", Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}}}
	check.OK(t, node.DB().CreateTable(t.Context(), theirs))
	tables := func() int {
		all, err := node.DB().Tables(t.Context())
		check.OK(t, err)
		return len(all)
	}
	db := " --db kivi://" + node.Addr()

	runs := benchRuns(t, "split --rows 100,300 --rate 500 --duration 10ms"+db)
	check.Equal(t, []string{runs[0].Name, runs[1].Name, phasesOf(runs[1])}, []string{"Split of 100 rows", "Split of 300 rows", "before,during,between,merging,after"})
	runs = benchRuns(t, "ycsb --rows 100 --rate 5000 --duration 10ms"+db)
	check.Equal(t, []string{runs[0].Name, runs[1].Name, phasesOf(runs[1])}, []string{"Uniform keys", "Zipfian keys", "A,B,C,D,E,F"})
	contains(t, exits(t, exitFailure, strings.Fields("bench move"+db)...), "two nodes")
	for _, paused := range []bool{true, false} {
		check.OK(t, node.DB().PauseBalancer(t.Context(), paused))
		text := exits(t, exitOK, strings.Fields("bench elastic --rows 100 --rate 500 --duration 10ms"+db)...)
		contains(t, text, "Nodes       1 at the start", "that of the clients", "the whole cluster")
		check.Equal(t, strings.Contains(text, "balancer was paused"), paused)
	}

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var stderr strings.Builder
	code := make(chan int, 1)
	go func() {
		code <- run(ctx, strings.Fields("bench elastic --rows 100 --rate 10 --duration 1h"+db), nil, io.Discard, &stderr)
	}()
	for tables() == 1 && len(code) == 0 {
		time.Sleep(time.Millisecond)
	}
	interrupt()
	check.Equal(t, <-code, exitFailure)
	contains(t, stderr.String(), "interrupted")
	check.Equal(t, tables(), 1)
	balancer, err := node.DB().Balancer(t.Context())
	check.OK(t, err)
	check.Equal(t, balancer.Paused, false)
}

func TestBenchReportsAFailedCheckAndFails(t *testing.T) {
	var stdout strings.Builder
	err := benchFlags{}.bench(t.Context(), &console{stdout: &stdout}, time.Second, 1, func(o testbed.Options) (*report.Report, error) {
		return testbed.Run(t.Context(), "test", o, 1, func(s *testbed.Testbed) error {
			s.Report.Checks = []report.Check{report.None("lost rows", 1)}
			return nil
		})
	})
	check.Is(t, err, report.ErrMismatch, "lost rows")
	contains(t, stdout.String(), "DIFFERS")
}

func TestBenchReportsWhatItMeasuredBeforeAnError(t *testing.T) {
	var stdout strings.Builder
	late, flags := errors.New("the disk is full"), benchFlags{HTML: filepath.Join(t.TempDir(), "page.html")}
	err := flags.bench(t.Context(), &console{stdout: &stdout}, time.Second, 1, func(o testbed.Options) (*report.Report, error) {
		return testbed.Run(t.Context(), "test", o, 1, func(s *testbed.Testbed) error {
			s.Report.Runs = []report.Run{{Name: "The first size", Result: new(drive.Recorder).Result()}}
			return late
		})
	})
	check.Is(t, err, late)
	html, err := os.ReadFile(flags.HTML)
	check.OK(t, err)
	for _, text := range []string{stdout.String(), string(html)} {
		contains(t, text, "The first size", "ended early", late.Error())
		check.Equal(t, strings.Contains(text, "passed"), false)
	}
}

func TestBenchTriesThePageAndLeavesNoTrace(t *testing.T) {
	dir := t.TempDir()
	try := func(name string) error { return benchFlags{HTML: filepath.Join(dir, name)}.checkPage() }
	check.OK(t, os.WriteFile(filepath.Join(dir, "old"), []byte("earlier"), 0o600))
	check.OK(t, errors.Join(try("old"), try("new")))
	check.Is(t, try(strings.Repeat("x", 300)), nil, "--html")
	check.Is(t, try(""), nil, "is a directory")
	left, err := os.ReadDir(dir)
	check.OK(t, err)
	old, err := os.ReadFile(filepath.Join(dir, "old"))
	check.OK(t, err)
	check.Equal(t, len(left), 1)
	check.Equal(t, string(old), "earlier")

	// Modes bind neither root nor, where the id is -1, Windows.
	if os.Geteuid() > 0 {
		check.OK(t, os.Chmod(dir, 0o500))
		defer func() { check.OK(t, os.Chmod(dir, 0o700)) }()
		check.Is(t, try("new"), nil, "can't write", "permission denied")
	}
}

func TestBenchRefusesBadFlags(t *testing.T) {
	for line, want := range map[string]string{
		"": "split", "split --rows 5": "--rows", "split --rows=": "--rows", "move --clients 0": "--clients", "ycsb --rate NaN": "--rate",
		"ycsb --rate=-1": "--rate", "tpcc --warehouses 0": "--warehouses", "ch --warehouses 0": "--warehouses", "elastic --duration 0s": "--duration", "tpcc --db http://host": "kivi://",
		"ycsb --isolation none": "serializable",
	} {
		contains(t, exits(t, exitUsage, strings.Fields("bench "+line)...), want)
	}
	contains(t, exits(t, exitFailure, "bench", "ycsb", "--html", filepath.Join(t.TempDir(), "none", "x.html")), "no directory")
	contains(t, exits(t, exitOK, "bench", "move", "--help"), "Examples:", "--rows")
}

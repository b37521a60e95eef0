package fuzz_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz"
	"github.com/kivi-engine/kivi/fuzz/internal/generator"
	"github.com/kivi-engine/kivi/fuzz/internal/harness"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func ExampleRun() {
	report, err := fuzz.Run(context.Background(), fuzz.Options{Seed: 1, Ops: 500})
	fmt.Println(report.Ops, err)
	// Output: 500 <nil>
}

// ways has each way to reach a database, and each kind of cluster.
var ways = []script.Config{
	{Via: script.Embedded},
	{Via: script.FirstNode}, {Via: script.SecondNode}, {Via: script.Client},
	{Via: script.FirstNode, Replicated: true, Replace: true}, {Via: script.SecondNode, Replicated: true}, {Via: script.Client, Replicated: true},
}

// eachWayIn runs a test on the first seed of each of some ways.
func eachWayIn(t *testing.T, ways []script.Config, test func(t *testing.T, seed uint64)) {
	t.Parallel()
	taken := map[uint64]bool{}
	for _, accessPath := range ways {
		var seed uint64
		for ; taken[seed] || wayOf(generator.Config(seed)) != accessPath; seed++ {
			continue
		}
		taken[seed] = true
		t.Run(fmt.Sprint(accessPath, " seed ", seed), func(t *testing.T) {
			t.Parallel()
			test(t, seed)
		})
	}
}

func wayOf(c script.Config) script.Config {
	return script.Config{Via: c.Via, Replicated: c.Replicated, Replace: c.Replace}
}

func exercised(t *testing.T, report fuzz.Report, kinds ...string) {
	t.Helper()
	for _, kind := range kinds {
		if report.Exercised[kind] == 0 {
			t.Errorf("the run had no %s: %v", kind, report.Exercised)
		}
	}
}

func TestSeedsAgreeWithTheModel(t *testing.T) {
	ops := 2500
	if testing.Short() {
		ops = 1500
	}
	eachWayIn(t, append(slices.Clone(ways), script.Config{Via: script.Embedded}), func(t *testing.T, seed uint64) {
		report, err := fuzz.Run(t.Context(), fuzz.Options{Seed: seed, Ops: ops})
		check.OK(t, err)
		check.Equal(t, report.Ops, ops)
		exercised(t, report, "put", "add", "commit", "scan", "query", "query of two tables", "flush", "rows checked", "commit, strict")
		if generator.Config(seed).Replicated {
			exercised(t, report, "stop", "replicas read")
		}
	})
}

func TestConcurrentHistoriesAreIsolated(t *testing.T) {
	eachWayIn(t, []script.Config{{Via: script.Embedded}, {Via: script.FirstNode}, {Via: script.SecondNode, Replicated: true}, {Via: script.Client}}, func(t *testing.T, seed uint64) {
		report, err := fuzz.Run(t.Context(), fuzz.Options{Seed: seed, Ops: 1500, Concurrent: true})
		check.OK(t, err)
		exercised(t, report, "concurrent commit", "concurrent abort")
		if report.Exercised["run, concurrent, with outages"] > 0 {
			exercised(t, report, "concurrent outage")
		} else {
			exercised(t, report, "concurrent range delete")
		}
	})
}

func TestKeptScripts(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob("testdata/*.txt")
	check.OK(t, err)
	check.Equal(t, len(paths) > 0, true)
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			text, err := os.ReadFile(path)
			check.OK(t, err)
			_, err = fuzz.Run(t.Context(), fuzz.Options{Replay: string(text)})
			check.OK(t, err)
		})
	}
}

func TestADurationGoesThroughSeedsInBothModes(t *testing.T) {
	t.Parallel()
	var report fuzz.Report
	// A busy machine may not get through one script in a second.
	for d := time.Second; d < time.Minute && report.Exercised["run, concurrent"] == 0; d *= 2 {
		var err error
		report, err = fuzz.Run(t.Context(), fuzz.Options{Ops: 20, Duration: d})
		check.OK(t, err)
		check.Equal(t, report.Elapsed >= d, true)
	}
	exercised(t, report, "run, scripted", "run, concurrent")
}

func TestAUsersDatabaseIsLeftAsItWas(t *testing.T) {
	t.Parallel()
	ctx, cluster := t.Context(), harness.New(script.Config{Via: script.Client})
	defer func() { check.OK(t, cluster.Close()) }()
	check.OK(t, cluster.Start(ctx))
	db, own := cluster.DB, kivi.Schema{Name: "own", Columns: []kivi.Column{{Name: "n", Type: kivi.Int64}}, Key: []string{"n"}}
	check.OK(t, db.CreateTable(ctx, own))
	check.OK(t, db.Update(ctx, func(tx *kivi.Txn) error { return errors.Join(tx.Put("own", 1), tx.Put("own", 2)) }))
	before, err := db.Partitions(ctx, "own")
	check.OK(t, err)

	report, err := fuzz.Run(ctx, fuzz.Options{DB: db, Nodes: cluster.Addresses(), Ops: 800})
	check.OK(t, err)
	exercised(t, report, "concurrent commit")
	interrupted, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
	defer cancel()
	_, err = fuzz.Run(interrupted, fuzz.Options{DB: db, Duration: time.Hour})
	check.Is(t, err, context.DeadlineExceeded)

	tables, err := db.Tables(ctx)
	check.OK(t, err)
	check.Equal(t, tables, []kivi.Schema{own})
	after, err := db.Partitions(ctx, "own")
	check.OK(t, err)
	check.Equal(t, []any{len(after), after[0].Node}, []any{1, before[0].Node})

	check.OK(t, cluster.Stop())
	report, err = fuzz.Run(ctx, fuzz.Options{DB: db})
	check.Is(t, err, kivi.ErrClosed)
	check.Equal(t, report.Finding, nil)
}

func TestAFindingNamesItsLine(t *testing.T) {
	// The model has no limit on the length of a key.
	const text = "create t (k string) key (k)\nbegin a\n\nput a t (\"x\"*100000)\ncommit a\n"
	report, err := fuzz.Run(t.Context(), fuzz.Options{Replay: text})
	check.Is(t, err, report.Finding, "line 4, put a t", "too large")
	check.Equal(t, report.Finding.Script, text)
	check.Equal(t, report.Ops, 2)
}

func TestWrongOptionsAreNoFinding(t *testing.T) {
	for want, options := range map[string]fuzz.Options{
		"not -1": {Ops: -1}, "negative": {Duration: -1}, "replayed once": {Replay: "flush", Concurrent: true},
		"line 2": {Replay: "flush\nfly"}, "without their database": {Nodes: []string{"a"}},
	} {
		report, err := fuzz.Run(t.Context(), options)
		check.Is(t, err, nil, want)
		check.Equal(t, report.Finding, nil)
	}
}

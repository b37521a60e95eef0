// Command bench runs KiVi and its peers side by side, checks their answers, and
// prints the ratios. It is a module of its own, so that the peers stay out of users' builds.
//
//	go -C bench run . [-rounds 5] [-scale 1] [-ycsb 1m] [-without PEERS] [-chart FILE] [workload ...]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/bench/kv"
)

// memoryBytes is what every engine is given.
const memoryBytes = 1 << 30

// workload loads the same data into each engine, and makes some comparisons.
type workload struct {
	name string
	run  func(*workspace) error
}

var workloads = []workload{
	{"load", benchLoad},
	{"large", benchLarge},
	{"disk", benchDisk},
	{"reads", benchReads},
	{"commits", benchCommits},
	{"ycsb", benchYCSB},
	{"scans", benchScans},
	{"flights", benchFlights},
	{"sql", benchSQL},
	{"sysbench", benchSysbench},
	{"remote", benchRemote},
	{"tpcc", benchTPCC},
	{"ch", benchCH},
	{"levels", benchLevels},
	{"hot", benchHotRows},
	{"ownership", benchOwnership},
	{"split", benchSplit},
	{"import", benchImport},
}

// options is the flags that workloads need.
type options struct {
	rounds   int
	scale    float64
	ycsb     time.Duration
	without  []kv.Engine
	profiles string
}

func (o *options) leaveOut(names string) error {
	for name := range strings.SplitSeq(names, ",") {
		i := slices.IndexFunc(kv.Peers, func(e kv.Engine) bool { return e.Short() == name })
		if i < 0 {
			return fmt.Errorf("no peer is named %q", name)
		}
		o.without = append(o.without, kv.Peers[i])
	}
	return nil
}

func main() {
	kv.ServeIfAsked()
	serveIfAsked()
	var o options
	flag.IntVar(&o.rounds, "rounds", 5, "measurements of each side, at least 1")
	flag.Float64Var(&o.scale, "scale", 1, "share of the full number of rows, at least 0.001")
	flag.DurationVar(&o.ycsb, "ycsb", time.Minute, "how long each engine runs each workload of YCSB, over all rounds")
	flag.Func("without", "key-value `peers` to leave out, with commas: pebble-v1, pebble-v2, badger, bbolt", o.leaveOut)
	flag.StringVar(&o.profiles, "profiles", "", "a `folder` for CPU profiles of the key-value work, of the server in tpcc and ch, and of kivi-sql")
	chart := flag.String("chart", "", "a `file` for the results as SVG")
	flag.Parse()
	chosen, err := choose(flag.Args())
	if err != nil || o.rounds < 1 || o.ycsb <= 0 || !(o.scale >= 0.001) {
		fmt.Fprint(os.Stderr, "usage: bench [flags]")
		for _, w := range workloads {
			fmt.Fprintf(os.Stderr, " [%s]", w.name)
		}
		fmt.Fprintln(os.Stderr)
		flag.PrintDefaults()
		os.Exit(2)
	}
	fmt.Printf("%s/%s, %d cores, %s; medians (least to most) of rounds, which are interleaved except for tpcc, ch and sysbench\n", runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), runtime.Version())
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	r := &report{out: os.Stdout}
	for i := 0; i < len(chosen) && err == nil; i++ {
		err = chosen[i].runInWorkspace(ctx, o, r)
	}
	stop()
	if r.printTable(); err == nil && *chart != "" {
		err = os.WriteFile(*chart, r.chart(), 0o644) //nolint:gosec // It is for all to read.
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func choose(names []string) (chosen []workload, _ error) {
	if len(names) == 0 {
		return workloads, nil
	}
	for _, name := range names {
		i := slices.IndexFunc(workloads, func(w workload) bool { return w.name == name })
		if i < 0 {
			return nil, fmt.Errorf("no workload is named %q", name)
		}
		chosen = append(chosen, workloads[i])
	}
	return chosen, nil
}

func (w workload) runInWorkspace(ctx context.Context, o options, r *report) error {
	dir, err := os.MkdirTemp("", "kivi-bench")
	if err != nil {
		return err
	}
	s := &workspace{options: o, ctx: ctx, dir: dir, report: r}
	if err = errors.Join(w.run(s), s.close()); err != nil {
		return fmt.Errorf("%s: %w", w.name, err)
	}
	return nil
}

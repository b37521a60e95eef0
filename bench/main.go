// Command bench runs KiVi and its peers side by side, checks their answers, and
// prints the ratios. It is a module of its own, so that the peers stay out of users' builds.
//
//	go -C bench run . [-rounds 15] [-scale 1] [sum] [get] [split] [parquet] [csv]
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
)

// memoryBytes is what every engine is given.
const memoryBytes = 1 << 30

// workload loads the same data into each engine, and returns what is to be timed.
type workload struct {
	name    string
	prepare func(ctx context.Context, s *site) (contest, error)
}

var workloads = []workload{
	{"sum", prepareSum}, {"get", prepareGet}, {"split", prepareSplit},
	{"parquet", prepareParquetImport}, {"csv", prepareCSVImport},
}

func main() {
	rounds := flag.Int("rounds", 15, "timed runs of each side")
	scale := flag.Float64("scale", 1, "share of the full number of rows")
	flag.Parse()
	chosen, err := choose(flag.Args())
	if err != nil || *rounds < 1 || !(*scale >= 0.001) {
		fmt.Fprintln(os.Stderr, "usage: bench [-rounds N, at least 1] [-scale X, at least 0.001] [sum] [get] [split] [parquet] [csv]")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	fmt.Printf("%s/%s, %d cores, %s; medians of %d interleaved rounds (fastest to slowest)\n", runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), runtime.Version(), *rounds)
	for _, w := range chosen {
		if err = w.run(ctx, *rounds, *scale); err != nil {
			fmt.Fprintf(os.Stderr, "bench %s: %v\n", w.name, err)
			break
		}
	}
	if stop(); err != nil {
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

func (w workload) run(ctx context.Context, rounds int, scale float64) (err error) {
	s, err := newSite(scale)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	c, err := w.prepare(ctx, s)
	if err != nil {
		return err
	}
	return c.hold(ctx, rounds, os.Stdout)
}

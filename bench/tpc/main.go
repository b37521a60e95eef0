// Command tpc runs the queries of TPC-H or TPC-DS in KiVi and in DuckDB, fails if any answer differs, and compares the times.
//
//	go -C bench run ./tpc [-suite h|ds] [-scale 1] [-dir DIR] [flags] [QUERY...]
//
// DuckDB generates the data and has the text of the queries, which both engines get unchanged. A directory keeps the data of both, and
// DuckDB's answers, for later runs. A QUERY is a number, and the default is all of them.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"time"
)

type options struct {
	suite            suite
	scale            float64
	dir              string
	noKeys           bool
	queries          []int
	runs, nodes      int
	memoryMiB        int64
	timeout          time.Duration
	explain, analyze bool
	profile          string
}

func main() {
	var o options
	name := flag.String("suite", "h", "h for TPC-H, or ds for TPC-DS")
	flag.Float64Var(&o.scale, "scale", 0, "the scale factor (default: that of -dir, or else 1 for h and 0.1 for ds)")
	flag.StringVar(&o.dir, "dir", "", "keeps the data and the answers, and remembers the suite and the scale (default: a temporary directory)")
	flag.BoolVar(&o.noKeys, "no-keys", false, "loads KiVi's tables without their primary keys")
	flag.IntVar(&o.runs, "runs", 3, "how often each engine runs each query; the best time counts")
	flag.IntVar(&o.nodes, "nodes", 1, "more than 1 makes a cluster on loopback, whose partitions move all the while")
	flag.Int64Var(&o.memoryMiB, "memory", 0, "KiVi's budget in MiB; runs KiVi alone in its process, and reports the peak resident memory")
	flag.DurationVar(&o.timeout, "timeout", time.Minute, "the limit for one run of a query")
	flag.BoolVar(&o.explain, "explain", false, "prints KiVi's plan of each query")
	flag.BoolVar(&o.analyze, "analyze", false, "prints KiVi's EXPLAIN ANALYZE of each query")
	flag.StringVar(&o.profile, "cpuprofile", "", "writes a profile of the queries to this file, and runs KiVi alone")
	flag.Parse()
	o.suite = suites[*name]
	valid := o.suite.Name != "" && o.runs > 0 && o.nodes > 0 && o.scale >= 0 && o.memoryMiB >= 0
	for _, arg := range flag.Args() {
		number, err := strconv.Atoi(arg)
		o.queries, valid = append(o.queries, number), valid && err == nil
	}
	if !valid {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o, os.Stdout)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "tpc:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) (err error) {
	if o.dir == "" {
		if o.dir, err = os.MkdirTemp("", "kivi-tpc-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(o.dir)) }()
	}
	data, fresh, err := prepare(ctx, o)
	if err != nil {
		return err
	}
	if fresh && o.memoryMiB > 0 {
		// The peak of this process would be that of preparing the data.
		return runAgain(ctx, o.dir, out)
	}
	return measure(ctx, o, data, out)
}

// runAgain runs this command in a new process, on a directory that is prepared.
func runAgain(ctx context.Context, dir string, out io.Writer) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	child := exec.CommandContext(ctx, program, append([]string{"-dir", dir}, os.Args[1:]...)...)
	child.Stdout, child.Stderr = out, os.Stderr
	return child.Run()
}

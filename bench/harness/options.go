// Package harness runs a suite of queries in KiVi and in DuckDB, checks KiVi's answers against DuckDB's, and compares speeds and sizes.
//
// DuckDB makes the tables, and KiVi gets a copy. A directory keeps them for later runs. Whatever is deleted from it is made again:
//
//	data.duckdb    DuckDB's tables
//	answers.json   the queries, and DuckDB's answers
//	kivi           KiVi's store
package harness

import (
	"context"
	"database/sql"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"time"
)

// Options says where the data is, and how it is measured. Main describes each field as a flag.
type Options struct {
	Dir                    string
	Scale                  float64
	Runs, Nodes            int
	Timeout                time.Duration
	First                  bool
	queries                []int
	front                  bool
	noKeys, answersOnly    bool
	memoryMiB, budgetMiB   int64
	explain, analyze, text bool
	profile, chart         string
}

// Main parses the command line, whose own flags the caller has defined already, and calls run. It exits if that fails.
func Main(name string, run func(context.Context, Options) error) {
	var o Options
	flag.Float64Var(&o.Scale, "scale", 0, "the scale factor (default: that of -dir, or else the suite's)")
	flag.StringVar(&o.Dir, "dir", "", "keeps the data and the answers, and remembers the suite and the scale (default: a temporary directory)")
	flag.BoolVar(&o.noKeys, "no-keys", false, "loads KiVi's tables without their primary keys")
	flag.BoolVar(&o.answersOnly, "answers-only", false, "makes DuckDB's file and answers in -dir, and stops")
	flag.IntVar(&o.Runs, "runs", 3, "how often each engine runs each query; the best time counts")
	flag.BoolVar(&o.First, "first", false, "opens both engines anew before each run of a query")
	flag.BoolVar(&o.front, "sql", false, "compares kivi-sql with the Go API, instead of KiVi with DuckDB")
	flag.IntVar(&o.Nodes, "nodes", 1, "more than 1 makes a cluster on loopback, whose partitions move all the while")
	flag.Int64Var(&o.budgetMiB, "budget", 0, "the memory of each engine in MiB (default: each engine's own)")
	flag.Int64Var(&o.memoryMiB, "memory", 0, "KiVi's budget in MiB; runs KiVi alone in its process, and reports the peak resident memory")
	flag.DurationVar(&o.Timeout, "timeout", time.Minute, "the limit for one run of a query")
	flag.BoolVar(&o.text, "print", false, "prints the text of each query")
	flag.BoolVar(&o.explain, "explain", false, "prints KiVi's plan of each query")
	flag.BoolVar(&o.analyze, "analyze", false, "prints KiVi's EXPLAIN ANALYZE of each query")
	flag.StringVar(&o.profile, "cpuprofile", "", "writes a profile of the queries to this file, and runs KiVi alone")
	flag.StringVar(&o.chart, "chart", "", "draws each query's ratio in this SVG file")
	flag.Parse()
	valid := o.Runs > 0 && o.Nodes > 0 && o.Scale >= 0 && o.memoryMiB >= 0 && o.budgetMiB >= 0
	for _, arg := range flag.Args() {
		number, err := strconv.Atoi(arg)
		o.queries, valid = append(o.queries, number), valid && err == nil
	}
	if !valid {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o)
	if stop(); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
		os.Exit(1)
	}
}

// Alone reports whether only KiVi is timed.
func (o Options) Alone() bool { return o.memoryMiB > 0 || o.profile != "" }

func (o Options) kiviBudget() int64 {
	if o.memoryMiB > 0 {
		return o.memoryMiB << 20
	}
	return o.budgetMiB << 20
}

func (o Options) answersPath() string { return filepath.Join(o.Dir, "answers.json") }

func (o Options) duckPath() string { return filepath.Join(o.Dir, "data.duckdb") }

func (o Options) kiviPath() string {
	if o.noKeys {
		return filepath.Join(o.Dir, "kivi-no-keys")
	}
	return filepath.Join(o.Dir, "kivi")
}

func (o Options) openDuck(mode string, threads int) (*sql.DB, error) {
	name := fmt.Sprintf("%s?access_mode=%s&threads=%d&autoinstall_known_extensions=false", o.duckPath(), mode, threads)
	if o.budgetMiB > 0 {
		name += fmt.Sprintf("&memory_limit=%dMiB", o.budgetMiB)
	}
	return sql.Open("duckdb", name)
}

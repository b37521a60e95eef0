package main

import (
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/bench/report"
	"github.com/kivi-engine/kivi/internal/bench/site"
	"github.com/kivi-engine/kivi/internal/bench/tpcc"
	"github.com/kivi-engine/kivi/internal/bench/ycsb"
)

type benchCommand struct {
	YCSB benchYCSBCommand `cmd:"" name:"ycsb" help:"Run YCSB's workloads A to F, with uniform and Zipfian keys."`
	TPCC benchTPCCCommand `cmd:"" name:"tpcc" help:"Run a workload that is derived from TPC-C."`
}

func (benchCommand) Help() string {
	return "Each takes about a minute, verifies its data at the end, and exits 1 if that differs from what was committed.\n\n" +
		examples("kivi bench move --html move.html", "kivi bench tpcc --db kivi://127.0.0.1:7420 --json")
}

type benchYCSBCommand struct {
	Rows     int64         `default:"100000" help:"The size of the table."`
	Duration time.Duration `default:"2s" help:"The length of each measurement."`
	benchFlags
}

func (benchYCSBCommand) Help() string {
	return examples("kivi bench ycsb", "kivi bench ycsb --rows 1000000 --rate 5000 --duration 10s")
}

func (b benchYCSBCommand) Validate() error { return b.validate(b.Duration, b.Rows) }

func (b benchYCSBCommand) Run(ctx context.Context, c *console) error {
	return b.bench(ctx, c, b.Duration, 1, func(o site.Options) (*report.Report, error) { return ycsb.Run(ctx, o, b.Rows) })
}

type benchTPCCCommand struct {
	Warehouses int           `default:"8" help:"The size of the database. Each has about 500,000 rows."`
	Analytics  bool          `help:"Measure again with analytical queries alongside, and report what they cost."`
	Duration   time.Duration `default:"15s" help:"The length of each measurement."`
	benchFlags
}

func (benchTPCCCommand) Help() string {
	return "It is not audited, and its figures can't be compared with published TPC-C results.\n\n" +
		examples("kivi bench tpcc", "kivi bench tpcc --warehouses 16 --analytics")
}

func (b benchTPCCCommand) Validate() error {
	if b.Warehouses < 1 || b.Warehouses > mostWarehouses {
		return fmt.Errorf("--warehouses must be from 1 to %d", mostWarehouses)
	}
	return b.validate(b.Duration)
}

func (b benchTPCCCommand) Run(ctx context.Context, c *console) error {
	return b.bench(ctx, c, b.Duration, 1, func(o site.Options) (*report.Report, error) {
		return tpcc.Run(ctx, o, tpcc.Standard(b.Warehouses), b.Analytics)
	})
}

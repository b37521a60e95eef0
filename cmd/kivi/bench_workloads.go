package main

import (
	"cmp"
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/tools/workload/ch"
	"github.com/kivi-engine/kivi/internal/tools/workload/elastic"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/reshape"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
	"github.com/kivi-engine/kivi/internal/tools/workload/tpcc"
	"github.com/kivi-engine/kivi/internal/tools/workload/ycsb"
)

type benchCommand struct {
	Split   benchSplitCommand   `cmd:"" help:"Split a partition under load."`
	Move    benchMoveCommand    `cmd:"" help:"Move a partition under load, beside a move that stops writes and a file copy."`
	YCSB    benchYCSBCommand    `cmd:"" name:"ycsb" help:"Run YCSB's workloads A to F, with uniform and Zipfian keys."`
	TPCC    benchTPCCCommand    `cmd:"" name:"tpcc" help:"Run a workload that is derived from TPC-C."`
	CH      benchCHCommand      `cmd:"" name:"ch" help:"Run the transactions of tpcc beside 22 analytical queries."`
	Elastic benchElasticCommand `cmd:"" help:"Let the load rise and fall, and nodes come and go."`
}

func (benchCommand) Help() string {
	return "Each takes about a minute, verifies its data at the end, and exits 1 if that differs from what was committed.\n\n" +
		examples("kivi bench move --html move.html", "kivi bench tpcc --db kivi://127.0.0.1:7420 --json")
}

type benchSplitCommand struct {
	Rows     []int64       `default:"100000,1000000,5000000" help:"The sizes of the partition."`
	Duration time.Duration `default:"4s" help:"The length of each phase."`
	benchFlags
}

func (benchSplitCommand) Help() string {
	return examples("kivi bench split", "kivi bench split --rows 1000,1000000 --rate 2000")
}

func (b benchSplitCommand) Validate() error {
	return cmp.Or(validateRows(b.Rows...), b.validate(b.Duration))
}

func (b benchSplitCommand) Run(ctx context.Context, c *console) error {
	return b.bench(ctx, c, b.Duration, 1, func(o testbed.Options) (*report.Report, error) { return reshape.Split(ctx, o, b.Rows) })
}

type benchMoveCommand struct {
	Rows     []int64       `default:"100000,1000000" help:"The sizes of the partition."`
	Duration time.Duration `default:"4s" help:"The length of each phase."`
	benchFlags
}

func (benchMoveCommand) Help() string {
	return examples("kivi bench move", "kivi bench move --rows 5000000 --html move.html")
}

func (b benchMoveCommand) Validate() error {
	return cmp.Or(validateRows(b.Rows...), b.validate(b.Duration))
}

func (b benchMoveCommand) Run(ctx context.Context, c *console) error {
	return b.bench(ctx, c, b.Duration, 2, func(o testbed.Options) (*report.Report, error) { return reshape.Move(ctx, o, b.Rows) })
}

type benchYCSBCommand struct {
	Rows     int64         `default:"100000" help:"The size of the table."`
	Duration time.Duration `default:"2s" help:"The length of each measurement."`
	benchFlags
}

func (benchYCSBCommand) Help() string {
	return examples("kivi bench ycsb", "kivi bench ycsb --rows 1000000 --rate 5000 --duration 10s")
}

func (b benchYCSBCommand) Validate() error {
	return cmp.Or(validateRows(b.Rows), b.validate(b.Duration))
}

func (b benchYCSBCommand) Run(ctx context.Context, c *console) error {
	return b.bench(ctx, c, b.Duration, 1, func(o testbed.Options) (*report.Report, error) { return ycsb.Run(ctx, o, b.Rows) })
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
	return cmp.Or(validateWarehouses(b.Warehouses), b.validate(b.Duration))
}

func (b benchTPCCCommand) Run(ctx context.Context, c *console) error {
	return b.bench(ctx, c, b.Duration, 1, func(o testbed.Options) (*report.Report, error) {
		return tpcc.Run(ctx, o, tpcc.Standard(b.Warehouses), b.Analytics)
	})
}

type benchCHCommand struct {
	Warehouses int           `default:"8" help:"The size of the database. Each has about 500,000 rows."`
	Duration   time.Duration `default:"15s" help:"The length of each phase. The queries go on to the end of a pass."`
	benchFlags
}

func (benchCHCommand) Help() string {
	return "It follows the CH-benCHmark, and reports what the queries take and what they cost NewOrder's p99.\n\n" +
		examples("kivi bench ch", "kivi bench ch --warehouses 16 --rate 1000 --html ch.html")
}

func (b benchCHCommand) Validate() error {
	return cmp.Or(validateWarehouses(b.Warehouses), b.validate(b.Duration))
}

func (b benchCHCommand) Run(ctx context.Context, c *console) error {
	return b.bench(ctx, c, b.Duration, 1, func(o testbed.Options) (*report.Report, error) { return ch.Run(ctx, o, tpcc.Standard(b.Warehouses)) })
}

type benchElasticCommand struct {
	Rows     int64         `default:"200000" help:"The size of the table."`
	Duration time.Duration `default:"1m" help:"The length of the whole run."`
	benchFlags
}

func (benchElasticCommand) Help() string {
	return "Its own cluster goes from one node to three and back. With --db it only varies the load, and marks the nodes that come and go.\n\n" +
		examples("kivi bench elastic", "kivi bench elastic --duration 5m --html elastic.html")
}

func (b benchElasticCommand) Validate() error {
	return cmp.Or(validateRows(b.Rows), b.validate(b.Duration))
}

func (b benchElasticCommand) Run(ctx context.Context, c *console) error {
	return b.bench(ctx, c, b.Duration, 3, func(o testbed.Options) (*report.Report, error) { return elastic.Run(ctx, o, b.Rows) })
}

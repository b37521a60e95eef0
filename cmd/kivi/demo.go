package main

import (
	"context"
	"errors"
	"io"

	"github.com/kivi-engine/kivi/internal/tools/cli"
	"github.com/kivi-engine/kivi/internal/tools/demo"
)

type demoCommand struct {
	File string `arg:"" optional:"" help:"A file that kivi import reads. Default: 1,000,000 generated orders."`
	jsonFlag
}

func (demoCommand) Help() string {
	return "It works in a temporary folder, which it removes. It ends by checking the table against the file, and exits 1 if they differ.\n\n" +
		examples("kivi demo", "kivi demo flights.parquet")
}

func (d demoCommand) Run(ctx context.Context, c *console) error {
	cli.LimitMemory(2 * demo.NodeMemoryBytes)
	narration := c.stdout
	if d.JSON {
		narration = io.Discard
	}
	report, err := demo.Run(ctx, narration, demo.Options{File: d.File, Progress: c.progress})
	c.endProgress()
	c.notify(report.Notices)
	if d.JSON && report.Checks != nil {
		return errors.Join(err, c.printJSON(report))
	}
	return err
}

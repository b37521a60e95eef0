package main

import (
	"context"
	"strings"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type drainCommand struct {
	Node string `arg:"" name:"ADDR" help:"The node's address or id, as kivi nodes shows it."`
	dbFlag
	jsonFlag
}

func (drainCommand) Help() string {
	return "Its partitions, conflict buckets, logs, clients and roles go to the other nodes, while transactions go on. Ctrl-C calls that off.\n\n" +
		examples("kivi drain 127.0.0.1:7421 --db kivi://127.0.0.1:7420")
}

type drainReport struct {
	Seconds  float64  `json:"seconds"`
	Problems []string `json:"problems"`
}

func (f drainCommand) Run(ctx context.Context, c *console) error {
	return f.readingDB(ctx, func(db *kivi.DB) error {
		start, address := time.Now(), strings.TrimPrefix(f.Node, scheme)
		if err := db.Drain(ctx, address); err != nil {
			return err
		}
		took := time.Since(start)
		cluster, err := db.Nodes(ctx)
		if err != nil {
			return err
		}
		if f.JSON {
			return c.printJSON(drainReport{took.Seconds(), problemsOf(cluster)})
		}
		c.notify(problemsOf(cluster))
		return c.say("Drained %s in %s. It can be switched off.", address, render.Duration(took))
	})
}

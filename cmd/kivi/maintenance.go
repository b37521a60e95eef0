package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type checkCommand struct {
	dbFlag
	jsonFlag
}

func (checkCommand) Help() string {
	return "It changes nothing. It also compares the copies of each partition. Damage exits 1, with the files and offsets.\n\n" + examples("kivi check --db data")
}

func (f checkCommand) Run(ctx context.Context, c *console) error {
	return f.readingDB(ctx, func(db *kivi.DB) error {
		report, err := db.Check(ctx)
		if errors.Is(err, kivi.ErrCorrupt) {
			return fmt.Errorf("%w; a cluster replaces a damaged copy by itself if it has a good one, so check again in a minute; otherwise restore a backup with kivi restore", err)
		}
		if err != nil {
			return err
		}
		return f.report(c, map[string]int64{"partitions": report.Partitions, "leaves": report.Leaves, "bytes": report.Bytes},
			"No damage in %s (%s), the log or the catalog.", render.Count(report.Partitions, "partition"), humanize.IBytes(uint64(report.Bytes)))
	})
}

type compactCommand struct {
	dbFlag
	jsonFlag
}

func (compactCommand) Help() string { return examples("kivi compact --db data") }

func (f compactCommand) Run(ctx context.Context, c *console) error {
	return f.withDB(ctx, func(db *kivi.DB) error {
		start := time.Now()
		if err := db.Compact(ctx); err != nil {
			return err
		}
		took := time.Since(start)
		return f.report(c, map[string]float64{"seconds": took.Seconds()}, "Compacted in %s.", render.Duration(took))
	})
}

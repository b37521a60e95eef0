package main

import (
	"context"
	"errors"
	"fmt"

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
		if f.JSON {
			return c.printJSON(map[string]int64{"partitions": report.Partitions, "leaves": report.Leaves, "bytes": report.Bytes})
		}
		return c.say("No damage in %s (%s), the log or the catalog.", render.Count(report.Partitions, "partition"), humanize.IBytes(uint64(report.Bytes)))
	})
}

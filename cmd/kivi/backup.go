package main

import (
	"context"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type backupCommand struct {
	Dest string `arg:"" help:"A directory that is new or empty, or that holds an earlier backup."`
	dbFlag
	jsonFlag
}

func (backupCommand) Help() string {
	return "Transactions go on meanwhile. Over an earlier backup, only what has changed is written.\n\n" + examples(
		"kivi backup nightly --db data",
		"kivi backup nightly --db kivi://127.0.0.1:7420",
	)
}

func (f backupCommand) Run(ctx context.Context, c *console) error {
	return f.readingDB(ctx, func(db *kivi.DB) error {
		report, err := db.Backup(ctx, f.Dest)
		if err != nil {
			return err
		}
		return f.report(c, struct {
			Time    time.Time `json:"time"`
			Tables  int       `json:"tables"`
			Bytes   int64     `json:"bytes"`
			Written int64     `json:"written"`
		}(report), "Backed up %s as of %s: wrote %s of %s.", render.Count(int64(report.Tables), "table"),
			report.Time.Format(time.RFC3339), humanize.IBytes(uint64(report.Written)), humanize.IBytes(uint64(report.Bytes)))
	})
}

type restoreCommand struct {
	Src string `arg:"" help:"The directory of a backup."`
	Dir string `required:"" placeholder:"DIR" help:"A new or empty directory for the store."`
	jsonFlag
}

func (restoreCommand) Help() string { return examples("kivi restore nightly --dir data") }

func (f restoreCommand) Run(ctx context.Context, c *console) error {
	start := time.Now()
	if err := engine.Restore(ctx, f.Src, f.Dir); err != nil {
		return err
	}
	took := time.Since(start)
	return f.report(c, map[string]float64{"seconds": took.Seconds()}, "Restored and verified %s in %s.", f.Dir, render.Duration(took))
}

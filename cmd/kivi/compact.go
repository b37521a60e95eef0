package main

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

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
		if f.JSON {
			return c.printJSON(map[string]float64{"seconds": time.Since(start).Seconds()})
		}
		return c.say("Compacted in %s.", render.Duration(time.Since(start)))
	})
}

package node

import (
	"context"
	"errors"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/store"
)

const (
	collectInterval = time.Second
	// collectPauseFactor keeps the search for expired rows to a tenth of the time.
	collectPauseFactor = 10
)

// collector drops what has outlived its use: unfinished tables and indexes, and on the leader old schemas and expired rows.
type collector struct {
	*env
	schemas *schemaChanger
	expirer expirer
}

func (c *collector) run(ctx context.Context) {
	for pause, failed := collectInterval, false; wait.Sleep(ctx, pause) == nil; {
		start := time.Now()
		err := c.round()
		if err != nil && !failed && c.ctx.Err() == nil {
			c.config.Logger.Error("the clean-up of tables fails, and is being tried again", "cause", err)
		}
		pause, failed = max(collectInterval, min(collectPauseFactor*time.Since(start), time.Minute)), err != nil
	}
}

func (c *collector) round() (err error) {
	defer errs.Recover(&err)
	if err = c.schemas.dropAbandoned(c.ctx); c.config.ID != c.config.Layouts.Current().CurrentLeader() {
		return err
	}
	if err = errors.Join(err, c.schemas.history.collect(c.ctx, c.env)); c.config.ExpireOnlyAtCompact {
		return err
	}
	return errors.Join(err, c.expirer.expire(c.ctx, c.config.Layouts.Current()))
}

// Compact implements backend.DB.
func (c *collector) Compact(ctx context.Context) error {
	if c.config.ReadOnly {
		return errReadOnly
	}
	return c.withNewest(ctx, func(l *layout.Layout) error {
		if err := errors.Join(c.expirer.expire(ctx, l), c.schemas.history.collect(ctx, c.env)); err != nil {
			return err
		}
		return c.compactAll(ctx, l, store.Thorough)
	})
}

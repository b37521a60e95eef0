package txn

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// commitSolo takes a small commit through the stages on its caller's goroutine, if no other commit is in flight or expected. That saves a
// lone writer two hand-offs between goroutines. It reports whether it has done so, and p may be nil.
//
// A caller can't give up while it runs the stages, so they must wait for nothing but the local disk.
func (p *pipeline) commitSolo(ctx context.Context, c *commit) bool {
	if p == nil || p.epoch.clustered || len(c.writes) >= smallBytes || c.large != nil || c.ingest != nil || p.queued.Load() > 0 {
		return false
	}
	select {
	case p.busy <- struct{}{}:
		defer func() { <-p.busy }()
	default:
		return false
	}
	if p.linger.writers > 1 || p.epoch.ctx.Err() != nil || !p.current(c) || len(p.toApplier) > 0 || !p.hasCapacity() {
		return false
	}
	if err := p.runSolo(ctx, c); err != nil {
		p.fail(err)
	}
	return true
}

func (p *pipeline) runSolo(ctx context.Context, c *commit) (err error) {
	defer errs.Recover(&err)
	defer func() { p.linger.writers = 1 + int(p.queued.Load()) }()
	g := group{commits: []*commit{c}}
	if err := p.assignTimestamps(&g); err != nil {
		return p.refuse(&g, err)
	}
	if p.checker.check(p.epoch, &g); c.err == nil {
		// This is the caller's last chance to give up.
		c.err = ctx.Err()
	}
	return p.logAndApply(&g)
}

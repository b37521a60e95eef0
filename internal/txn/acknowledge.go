package txn

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// From leastOverlapped commits on, it pays to apply a small group during the next sync. A wait of a reader ends that for eagerRun groups.
const (
	leastOverlapped = 8
	eagerRun        = 256
)

// applyAndAcknowledge has a logged group applied and tells its callers, in the order that keeps them waiting least.
func (p *pipeline) applyAndAcknowledge(g *group) error {
	small := g.logged.bytes <= smallBytes && len(g.logged.large) == 0 && !p.epoch.clustered && p.hasCapacity()
	switch {
	case small && p.onlyWriters(g):
		// The writers get the cores until they are back with their next commits. The applier gets them while those are synced.
		g.acknowledge()
		p.linger.wait(func() int { return len(p.queue) })
		p.linger.writers = min(p.linger.writers, len(p.queue))
	case small:
		// A caller that was woken before the snapshot moved would only wait again at its next read.
		err := p.applier.finish(p.epoch, g.logged, []sequencer.Range{g.logged.granted})
		g.acknowledge()
		return err
	default:
		select {
		case p.toApplier <- g.logged:
			// Wake the applier before the committers: Go runs the goroutine that was readied last.
			g.acknowledge()
			return nil
		default:
			// The applier is behind. The commits are durable, so their callers need not wait for it.
			g.acknowledge()
		}
	}
	select {
	case p.toApplier <- g.logged:
	case <-p.epoch.ctx.Done():
	}
	return nil
}

// onlyWriters reports whether a group is many commits of this process that have read nothing, and nobody has lately waited to read.
func (p *pipeline) onlyWriters(g *group) bool {
	if p.log.snapshots.awaited.Swap(false) {
		p.eagerGroups = eagerRun
	}
	if p.eagerGroups > 0 {
		p.eagerGroups--
		return false
	}
	return len(g.waiting) >= leastOverlapped &&
		!slices.ContainsFunc(g.waiting, func(c *commit) bool { return c.snapshot != mvcc.Latest || c.ticket.Name != 0 })
}

func (g *group) acknowledge() {
	for _, c := range g.waiting {
		close(c.done)
	}
}

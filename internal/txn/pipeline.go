package txn

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

const (
	// A group ends at largestGroup commits, or once it has groupBytes.
	largestGroup = 1024
	groupBytes   = 4 << 20
	// smallBytes bounds the writes that take less time to apply than to hand to another goroutine.
	smallBytes = 32 << 10
	// appliesInFlight is the number of logged groups that may wait for the applier.
	appliesInFlight = 2
)

// pipeline is the group commit of one epoch. It takes one group at a time, and the commits that arrive during a group's sync form the next.
type pipeline struct {
	*committer
	epoch     *epoch
	toApplier chan<- loggedGroup
	// fail stops the manager.
	fail func(error)
	// busy is a lock on the fields below and on the stages. It is full while a goroutine runs them.
	busy   chan struct{}
	linger linger
	// eagerGroups counts the small groups that are still to be applied first, because a reader has had to wait for the snapshot.
	eagerGroups int
}

// group is commits that share a call to the sequencer and a sync of the log.
type group struct {
	commits []*commit
	grant   sequencer.Grant
	// The log stage sets the rest. waiting is the commits that have their outcome and have yet to be told.
	waiting []*commit
	logged  loggedGroup
}

// run commits groups until the epoch or stop ends. It returns an error only when the manager can't go on.
func (p *pipeline) run(stop context.Context) (err error) {
	defer errs.Recover(&err)
	p.busy = make(chan struct{}, 1)
	p.active.Store(p)
	// The lock is kept in the end, so that no solo commit is in flight or can start.
	defer func() {
		p.active.Store(nil)
		p.busy <- struct{}{}
	}()
	var g group
	for p.epoch.ctx.Err() == nil && err == nil {
		clear(g.commits)
		g = group{commits: g.commits[:0]}
		select {
		case first := <-p.queue:
			err = p.commitLocked(&g, first)
		case <-p.epoch.ctx.Done():
		case <-stop.Done():
			return nil
		}
	}
	return err
}

func (p *pipeline) commitLocked(g *group, first *commit) error {
	p.busy <- struct{}{}
	defer func() { <-p.busy }()
	return p.commitGroup(g, first)
}

// commitGroup takes one group through the stages of a commit.
func (p *pipeline) commitGroup(g *group, first *commit) error {
	if p.gather(g, first); len(g.commits) == 0 {
		return nil
	}
	if err := p.assignTimestamps(g); err != nil {
		return p.refuse(g, err)
	}
	p.checker.check(p.epoch, g)
	return p.logAndApply(g)
}

func (p *pipeline) logAndApply(g *group) error {
	if err := p.writeLog(g); err != nil || p.epoch.ctx.Err() != nil {
		// Whatever has reached the log is applied by recovery.
		g.acknowledge()
		return err
	}
	return p.applyAndAcknowledge(g)
}

// current reports whether neither the claims nor the ticket of a commit date from before the epoch.
func (p *pipeline) current(c *commit) bool {
	return (c.held.epoch == nil || c.held.epoch == p.epoch) && (c.ticket.Name == 0 || c.ticket.Revision >= p.epoch.joined)
}

// gather fills a group from the queue. It refuses the commits that are not current.
func (p *pipeline) gather(g *group, c *commit) {
	// In a cluster, the round trips of a group give the next one time enough to fill.
	if len(c.writes) < smallBytes && !p.epoch.clustered {
		p.linger.wait(func() int { return 1 + len(p.queue) })
	}
	for size := 0; ; c = <-p.queue {
		if !p.current(c) {
			c.answer(errClaimsLost)
		} else if !c.decided.Load() {
			g.commits, size = append(g.commits, c), size+len(c.writes)
		}
		if len(p.queue) == 0 || len(g.commits) == largestGroup || size >= groupBytes {
			return
		}
	}
}

func (p *pipeline) assignTimestamps(g *group) (err error) {
	e := p.epoch
	g.grant, err = e.service.Grant(e.ctx, e.Session, len(g.commits))
	if e.clustered {
		p.owned.Granted(g.grant.Range.Last)
	}
	for i := 0; i < len(g.commits) && err == nil; i++ {
		g.commits[i].timestamp = g.grant.Range.Last - mvcc.Timestamp(len(g.commits)-1-i)
	}
	return err
}

// refuse fails a group that got no timestamps. If a new epoch could get some, it ends this one, and the commits can be retried.
func (p *pipeline) refuse(g *group, cause error) error {
	if !p.epoch.clustered && !transient(cause) && p.epoch.ctx.Err() == nil {
		for _, c := range g.commits {
			c.answer(cause)
		}
		return cause
	}
	for _, c := range g.commits {
		c.answer(errClaimsLost)
	}
	p.epoch.end(cause)
	return nil
}

func (p *pipeline) writeLog(g *group) error {
	start := time.Now()
	err := p.log.write(p.epoch, g)
	p.linger.note(len(g.commits)+len(p.queue), time.Since(start))
	return err
}

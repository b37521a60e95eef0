package txn

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// A group ends at this many commits, or once it has this many bytes.
const (
	largestGroup = 1024
	groupBytes   = 4 << 20
	// quickBytes bounds a group that is applied in less time than a handover takes.
	quickBytes = 32 << 10
)

// commit is a transaction in the queue.
type commit struct {
	// Claim.Keys is a commit item, and then the whole write set, unless that is large.
	conflict.Claim
	// revision is one in which its tables had the schemas that it wrote for.
	revision layout.Revision
	holds    holds
	ticket   backend.Ticket
	large    *staging
	// graft, if it is set, makes the commit durable and readable in place of the log.
	graft func(mvcc.Timestamp) error
	// decided is set by whoever comes first: the group that logs it, or its caller giving up.
	decided atomic.Bool

	// passed has the conflict managers that have noted it, if its group needed several.
	passed []layout.NodeID

	done chan struct{}
	err  error
	// doubt is set if only some holders of its log may have it. The end of that log then decides.
	doubt *layout.Log
}

func (c *commit) answer(err error) {
	c.err = err
	close(c.done)
}

// group is logged commits on their way to their partitions.
type group struct {
	granted sequencer.Range
	writes  []mvcc.Writes
	bytes   int
	large   []*staging
	// doubt is why a graft may or may not be durable. It has no class, since later commits fail with it for sure.
	doubt error
}

var errClaimsLost = fmt.Errorf("%w: a node of the cluster was lost", errs.ErrConflict)

// submit returns once c is durable or has failed.
func (m *Manager) submit(ctx context.Context, c *commit) (mvcc.Timestamp, error) {
	c.done = make(chan struct{})
	queue := m.queue
	select {
	case queue <- c:
		queue = nil
	default:
	}
	for ; ; queue = nil {
		var cause error
		select {
		case queue <- c:
			continue
		case <-c.done:
			return m.outcome(ctx, c)
		case <-ctx.Done():
			cause = ctx.Err()
		case <-m.ctx.Done():
			cause = context.Cause(m.ctx)
		}
		if c.decided.CompareAndSwap(false, true) {
			return 0, cause
		}
		// Only another node can keep it for long. A large commit has files that must outlast its group.
		var patience <-chan time.Time
		if m.Layouts.Current().Clustered && c.large == nil && c.graft == nil {
			patience = time.After(exchangeTimeout)
		}
		select {
		case <-c.done:
			return m.outcome(ctx, c)
		case <-patience:
			return 0, fmt.Errorf("%w: %w", errs.ErrCommitUnknown, cause)
		}
	}
}

// commitGroups logs what has queued up while the last group was being synced.
// It returns an error only when the manager can't go on.
func (m *Manager) commitGroups(stop context.Context, e *epoch, logged chan<- group) (err error) {
	defer errs.Recover(&err)
	var commits []*commit
	var pace linger
	for e.ctx.Err() == nil && err == nil {
		clear(commits)
		select {
		case c := <-m.queue:
			// In a cluster, the round trips of a group give its successor time enough to fill.
			if len(c.Keys) < quickBytes && !e.clustered {
				pace.wait(func() int { return 1 + len(m.queue) })
			}
			commits = m.gather(e, commits[:0], c)
		case <-e.ctx.Done():
			return nil
		case <-stop.Done():
			return nil
		}
		if len(commits) == 0 {
			continue
		}
		var grant sequencer.Grant
		if grant, err = m.grant(e, commits); err == nil {
			m.check(e, commits, grant.Revision)
			err = m.conclude(e, commits, grant.Range, &pace, logged)
		} else if e.clustered || transient(err) || e.ctx.Err() != nil {
			e.end(err)
			return nil
		}
	}
	return err
}

// conclude logs a granted group, answers its commits, and sees it on its way to the partitions.
func (m *Manager) conclude(e *epoch, commits []*commit, granted sequencer.Range, pace *linger, logged chan<- group) error {
	start := time.Now()
	g, due, err := m.log(e, commits, granted)
	pace.note(len(commits)+len(m.queue), time.Since(start))
	err = cmp.Or(err, g.doubt)
	// Whoever is answered before the snapshot has moved would only wait again, at its next read or retry.
	quick := err == nil && e.ctx.Err() == nil && g.bytes <= quickBytes && len(g.large) == 0 && !e.clustered && m.HasCapacity()
	if quick {
		err = m.finish(e, g, []sequencer.Range{g.granted})
	}
	handed := err != nil || quick || e.ctx.Err() != nil
	if !handed {
		// Whoever is woken last runs first, and that should be a writer.
		select {
		case logged <- g:
			handed = true
		default:
		}
	}
	for _, c := range due {
		close(c.done)
	}
	if !handed {
		select {
		case logged <- g:
		case <-e.ctx.Done():
		}
	}
	return err
}

func (m *Manager) gather(e *epoch, commits []*commit, c *commit) []*commit {
	for size := 0; ; c = <-m.queue {
		if c.holds.epoch != nil && c.holds.epoch != e || c.ticket.Name != 0 && c.ticket.Revision < e.admitted {
			c.answer(errClaimsLost)
		} else if !c.decided.Load() {
			commits, size = append(commits, c), size+len(c.Keys)
		}
		if len(m.queue) == 0 || len(commits) == largestGroup || size >= groupBytes {
			return commits
		}
	}
}

// grant gives each commit its timestamp.
func (m *Manager) grant(e *epoch, commits []*commit) (sequencer.Grant, error) {
	grant, err := e.hub.Grant(e.ctx, e.Session, len(commits))
	if e.clustered {
		m.owned.Granted(grant.Range.Last)
	}
	for i, c := range commits {
		switch {
		case err == nil:
			c.Commit = grant.Range.Last - mvcc.Timestamp(len(commits)-1-i)
		case e.clustered || transient(err) || e.ctx.Err() != nil:
			c.answer(errClaimsLost)
		default:
			c.answer(err)
		}
	}
	return grant, err
}

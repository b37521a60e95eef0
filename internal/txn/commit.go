package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/wal"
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
	Claim
	large *staging
	// graft, if it is set, makes the commit durable and readable in place of the log.
	graft func(mvcc.Timestamp) error
	// claimedIn is the epoch of the transaction's earlier claims, if it has any.
	claimedIn *epoch
	// decided is set by whoever comes first: the group that logs it, or its caller giving up.
	decided atomic.Bool

	done      chan struct{}
	timestamp mvcc.Timestamp
	err       error
}

func (c *commit) answer(err error) {
	c.err = err
	close(c.done)
}

// group is logged commits on their way to their partitions.
type group struct {
	granted Range
	writes  []mvcc.Writes
	bytes   int
	large   []*staging
	// doubt is why a graft may or may not be durable. It has no class, since later commits fail with it for sure.
	doubt error
}

var errClaimsLost = fmt.Errorf("%w: contact with the first node was lost", fault.ErrConflict)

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
			return c.timestamp, c.err
		case <-ctx.Done():
			cause = ctx.Err()
		case <-m.ctx.Done():
			cause = context.Cause(m.ctx)
		}
		if c.decided.CompareAndSwap(false, true) {
			return 0, cause
		}
		<-c.done
		return c.timestamp, c.err
	}
}

// commitGroups logs what has queued up while the last group was being synced.
// It returns an error only when the manager can't go on.
func (m *Manager) commitGroups(stop context.Context, e *epoch, logged chan<- group) (err error) {
	defer fault.Recover(&err)
	var commits []*commit
	var pace linger
	for {
		clear(commits)
		select {
		case c := <-m.queue:
			if len(c.Keys) < quickBytes {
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
		grant, err := m.grant(e, commits)
		if err != nil {
			// The first node's trouble ends when that is restarted.
			if transient(err) || e.ctx.Err() != nil || m.Node != layout.FirstNode {
				e.end(err)
				return nil
			}
			return err
		}
		if err := m.conclude(e, commits, grant, &pace, logged); err != nil {
			return err
		}
	}
}

// conclude logs a granted group, answers its commits, and sees it on its way to the partitions.
func (m *Manager) conclude(e *epoch, commits []*commit, grant Grant, pace *linger, logged chan<- group) error {
	start := time.Now()
	g, due, err := m.log(e, commits, grant)
	pace.note(len(commits)+len(m.queue), time.Since(start))
	err = cmp.Or(err, g.doubt)
	// Whoever is answered before the snapshot has moved would only wait again, at its next read or retry.
	quick := err == nil && g.bytes <= quickBytes && len(g.large) == 0 && len(m.Layouts.Current().Nodes) == 1 && m.Roomy()
	if quick {
		err = m.finish(e, g, []Range{g.granted})
	}
	handed := err != nil || quick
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
		case <-m.ctx.Done():
		}
	}
	return err
}

func (m *Manager) gather(e *epoch, commits []*commit, c *commit) []*commit {
	for size := 0; ; c = <-m.queue {
		if c.claimedIn != nil && c.claimedIn != e {
			c.answer(errClaimsLost)
		} else if !c.decided.Load() {
			commits, size = append(commits, c), size+len(c.Keys)
		}
		if len(m.queue) == 0 || len(commits) == largestGroup || size >= groupBytes {
			return commits
		}
	}
}

func (m *Manager) grant(e *epoch, commits []*commit) (Grant, error) {
	claims := make([]Claim, len(commits))
	for i, c := range commits {
		claims[i] = c.Claim
	}
	grant, err := m.Hub.Grant(e.ctx, e.Session, claims)
	if err != nil {
		cause := err
		if transient(err) || e.ctx.Err() != nil {
			cause = errClaimsLost
		}
		for _, c := range commits {
			c.answer(cause)
		}
	}
	return grant, err
}

// log makes the commits that passed durable. It returns those that have their outcome, and are still to be told.
func (m *Manager) log(e *epoch, commits []*commit, grant Grant) (g group, due []*commit, err error) {
	g.granted, g.writes, due = grant.Range, make([]mvcc.Writes, 0, len(commits)), commits[:0]
	var staged []wal.Staged
	defer func() {
		for _, c := range due {
			if err != nil && c.err == nil {
				c.err = fmt.Errorf("%w: %w", fault.ErrCommitUnknown, err)
			}
		}
	}()
	defer fault.Recover(&err)
	for i, c := range commits {
		if conflict := grant.Conflicts[i]; conflict != nil {
			c.err, due = m.explain(conflict), append(due, c)
			continue
		}
		if !c.decided.CompareAndSwap(false, true) {
			continue
		}
		if c.timestamp = grant.commit(i); c.graft != nil {
			// Like a group that the log may or may not have, it holds the snapshot back until a restart decides.
			if c.answer(c.graft(c.timestamp)); errors.Is(c.err, fault.ErrCommitUnknown) {
				g.doubt = fmt.Errorf("a load failed: %s", c.err.Error())
			}
			continue
		}
		c.Keys.Restamp(c.timestamp)
		due, g.writes, g.bytes = append(due, c), append(g.writes, c.Keys), g.bytes+len(c.Keys)
		if c.large != nil {
			c.large.Commit = c.timestamp
			g.large, staged = append(g.large, c.large), append(staged, wal.Staged{Run: c.large.Run.File, Commit: c.timestamp})
		}
	}
	if len(g.writes) == 0 {
		return g, due, nil
	}
	return g, due, m.Log.Append(wal.Group{Epoch: uint64(e.Epoch), Visible: m.Snapshot(), Newest: grant.Range.Last, Writes: g.writes, Staged: staged})
}

func (m *Manager) explain(c *Conflict) error {
	t := m.Layouts.Current().Table(c.Table)
	if t == nil && c.Table != 0 {
		return fmt.Errorf("%w: a table was dropped during the transaction", fault.ErrConflict)
	}
	if t == nil {
		return fmt.Errorf("%w: the snapshot is too old to be checked against later commits", fault.ErrConflict)
	}
	if c.Altered {
		return errAltered(t.Name)
	}
	cause := "another transaction wrote it first"
	if c.ByRange {
		cause = "it lies among the keys of a large write, or of a deleted range, that came first"
	}
	return fmt.Errorf("table %q, key %s: %w: %s", t.Name, key.Format(t.Table, c.Key), fault.ErrConflict, cause)
}

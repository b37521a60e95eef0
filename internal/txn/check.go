package txn

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// check has a granted group checked by the conflict managers, all at once, and gives each commit that fails its error.
func (m *Manager) check(e *epoch, commits []*commit, revision layout.Revision) {
	l, err := m.Layouts.Reach(e.ctx, revision)
	shares := map[layout.NodeID]*share{}
	for _, c := range commits {
		if err != nil {
			c.err = errClaimsLost
		} else if c.err = m.outdated(l, c); c.err == nil {
			shareOut(shares, l, c, m.Node)
		}
	}
	var calls sync.WaitGroup
	for id, s := range shares {
		if id != m.Node {
			calls.Go(func() { s.conflicts, s.err = m.Checker(id).Commit(e.ctx, l.Revision, s.claims) })
		}
	}
	if s := shares[m.Node]; s != nil {
		s.conflicts, s.err = m.Conflicts.Commit(e.ctx, l.Revision, s.claims)
	}
	calls.Wait()
	for id, s := range shares {
		for i, c := range s.commits {
			if s.err != nil || len(s.conflicts) != len(s.commits) {
				c.err = errClaimsLost
			} else if s.conflicts[i] != nil {
				// Another try is of use only if no other manager objects for good.
				if cause := s.conflicts[i].Cause; c.err == nil || cause != conflict.Late && cause != conflict.Owned {
					c.err = m.explain(s.conflicts[i])
				}
			} else if len(shares) > 1 {
				c.passed = append(c.passed, id)
			}
		}
	}
}

// retract takes back a commit that has surely failed. One that stays costs others a needless conflict, and no more.
func (m *Manager) retract(ctx context.Context, c *commit) {
	if len(c.passed) == 0 || errors.Is(c.err, errs.ErrCommitUnknown) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	var calls sync.WaitGroup
	for _, id := range c.passed {
		calls.Go(func() { _ = m.Checker(id).Retract(ctx, c.Commit) })
	}
	calls.Wait()
}

// share is what one conflict manager is asked of a group.
type share struct {
	commits   []*commit
	claims    []conflict.Claim
	conflicts []*conflict.Conflict
	err       error
}

// shareOut gives each conflict manager its keys of a commit. Those at which it has claims hear of it too.
func shareOut(shares map[layout.NodeID]*share, l *layout.Layout, c *commit, self layout.NodeID) {
	claimAt := func(id layout.NodeID) *conflict.Claim {
		s := shares[id]
		if s == nil {
			s = new(share)
			shares[id] = s
		}
		if n := len(s.commits); n == 0 || s.commits[n-1] != c {
			s.commits, s.claims = append(s.commits, c), append(s.claims, conflict.Claim{Txn: c.Txn, Snapshot: c.Snapshot, Commit: c.Commit, Locking: c.Locking})
		}
		return &s.claims[len(s.claims)-1]
	}
	for _, id := range c.holds.nodes {
		claimAt(id)
	}
	if checkers := l.Checkers(); len(checkers) == 1 && checkers[0] == self {
		claim := claimAt(self)
		claim.Keys, claim.Reads, claim.Owns = c.Keys, c.Reads, c.Owns
		return
	}
	deal := func(set lock.Spans, part func(*conflict.Claim) *lock.Spans) {
		for span := range set.All() {
			for _, id := range checkersOf(l, span) {
				dealt := part(claimAt(id))
				*dealt = dealt.Append(span)
			}
		}
	}
	deal(c.Keys, func(claim *conflict.Claim) *lock.Spans { return &claim.Keys })
	deal(c.Reads, func(claim *conflict.Claim) *lock.Spans { return &claim.Reads })
	deal(c.Owns, func(claim *conflict.Claim) *lock.Spans { return &claim.Owns })
}

// checkersOf returns the nodes that must check a write. A range may have keys of any bucket.
func checkersOf(l *layout.Layout, span lock.Span) []layout.NodeID {
	if span.Range != nil {
		return l.Checkers()
	}
	owner, former := l.Buckets.Of(span.Table, span.Key)
	return slices.Compact([]layout.NodeID{owner, former})
}

// outdated returns why a commit was made for what a layout has replaced, if it was.
func (m *Manager) outdated(l *layout.Layout, c *commit) error {
	if min(c.Snapshot, c.Commit-1) < l.Buckets.Floor || c.holds.fenced != nil && c.holds.fencedAt < l.Buckets.Since || c.holds.locksLost(l) {
		return errClaimsLost
	}
	if c.revision >= l.Altered {
		return nil
	}
	tables := slices.Collect(maps.Keys(c.holds.fenced))
	for _, set := range []lock.Spans{c.Keys, c.Reads} {
		for span := range set.All() {
			if len(tables) == 0 || tables[len(tables)-1] != span.Table {
				tables = append(tables, span.Table)
			}
		}
	}
	for _, id := range tables {
		if t := l.Table(id); t == nil {
			return errDropped
		} else if t.Altered > c.revision {
			return errAltered(t.Name)
		}
	}
	return nil
}

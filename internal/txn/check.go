package txn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// groupChecker is the stage that has a group checked by the conflict managers of its keys.
type groupChecker struct {
	*node
	local *conflict.Local
}

// share is the part of a group that one conflict manager checks, and its answer.
type share struct {
	commits   []*commit
	claims    []conflict.Claim
	conflicts []*conflict.Conflict
	err       error
}

// check calls all the conflict managers at once, and gives each commit that fails its error.
func (k *groupChecker) check(e *epoch, g *group) {
	l, err := k.layouts.Reach(e.ctx, g.grant.Revision)
	shares := map[layout.NodeID]*share{}
	if !e.clustered {
		shares[k.self] = &share{commits: make([]*commit, 0, len(g.commits)), claims: make([]conflict.Claim, 0, len(g.commits))}
	}
	for _, c := range g.commits {
		if err != nil {
			c.err = errClaimsLost
		} else if c.err = checkLayout(l, c); c.err == nil {
			addToShares(shares, l, c, k.self)
		}
	}
	var calls sync.WaitGroup
	for id, s := range shares {
		if id != k.self {
			calls.Go(func() { s.conflicts, s.err = k.roles.Checker(id).Commit(e.ctx, l.Revision, s.claims) })
		}
	}
	if s := shares[k.self]; s != nil && len(s.claims) > 0 {
		s.conflicts, s.err = k.local.Commit(e.ctx, l.Revision, s.claims)
	}
	calls.Wait()
	for id, s := range shares {
		for i, c := range s.commits {
			if s.err != nil || len(s.conflicts) != len(s.commits) {
				c.err = errClaimsLost
			} else if s.conflicts[i] != nil {
				// A conflict that resubmitting would resolve must not hide a final one from another manager.
				if cause := s.conflicts[i].Cause; c.err == nil || cause != conflict.Late && cause != conflict.Owned {
					c.err = k.explain(s.conflicts[i])
				}
			} else if len(shares) > 1 {
				c.passed = append(c.passed, id)
			}
		}
	}
}

// retract takes back a commit that has surely failed. If that fails, the commit only causes others needless conflicts.
func (k *groupChecker) retract(ctx context.Context, c *commit) {
	if len(c.passed) == 0 || errors.Is(c.err, errs.ErrCommitUnknown) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var calls sync.WaitGroup
	for _, id := range c.passed {
		calls.Go(func() { _ = k.roles.Checker(id).Retract(ctx, c.timestamp) })
	}
	calls.Wait()
}

// addToShares gives each conflict manager its keys of a commit. Managers that only hold its claims get it too, so that they release them.
func addToShares(shares map[layout.NodeID]*share, l *layout.Layout, c *commit, self layout.NodeID) {
	claimAt := func(id layout.NodeID) *conflict.Claim {
		s := shares[id]
		if s == nil {
			s = new(share)
			shares[id] = s
		}
		if n := len(s.commits); n == 0 || s.commits[n-1] != c {
			s.commits = append(s.commits, c)
			s.claims = append(s.claims, conflict.Claim{Txn: c.txn, Snapshot: c.snapshot, Commit: c.timestamp, Locking: c.locking, Yields: c.yields})
		}
		return &s.claims[len(s.claims)-1]
	}
	for _, id := range c.held.nodes {
		claimAt(id)
	}
	if checkers := l.Checkers(); len(checkers) == 1 && checkers[0] == self {
		claim := claimAt(self)
		claim.Keys, claim.Reads, claim.Owns = lock.SpansOf(c.writes), c.reads, c.owns
		if len(c.removals) > 0 {
			claim.Keys = slices.Concat(claim.Keys, c.removals)
		}
		return
	}
	distribute := func(spans lock.Spans, field func(*conflict.Claim) *lock.Spans) {
		for span := range spans.All() {
			for _, id := range checkersOf(l, span) {
				list := field(claimAt(id))
				*list = list.Append(span)
			}
		}
	}
	distribute(lock.SpansOf(c.writes), func(claim *conflict.Claim) *lock.Spans { return &claim.Keys })
	distribute(c.removals, func(claim *conflict.Claim) *lock.Spans { return &claim.Keys })
	distribute(c.reads, func(claim *conflict.Claim) *lock.Spans { return &claim.Reads })
	distribute(c.owns, func(claim *conflict.Claim) *lock.Spans { return &claim.Owns })
}

// checkersOf returns the nodes that must check a span. A range may have keys of any bucket.
func checkersOf(l *layout.Layout, span lock.Span) []layout.NodeID {
	if span.Range != nil {
		return l.Checkers()
	}
	owner, former := l.Buckets.Of(span.Table, span.Key)
	return slices.Compact([]layout.NodeID{owner, former})
}

// sharesOf divides some spans among the nodes that must check them.
func sharesOf(l *layout.Layout, spans lock.Spans) map[layout.NodeID]lock.Spans {
	shares := map[layout.NodeID]lock.Spans{}
	for span := range spans.All() {
		for _, id := range checkersOf(l, span) {
			shares[id] = shares[id].Append(span)
		}
	}
	return shares
}

// checkLayout refuses a commit whose conflict managers or schemas have changed since it relied on them.
func checkLayout(l *layout.Layout, c *commit) error {
	if min(c.snapshot, c.timestamp-1) < l.Buckets.Floor || c.held.fenced != nil && c.held.fencedAt < l.Buckets.Since || c.held.locksLost(l) {
		return errClaimsLost
	}
	if c.revision >= l.Altered {
		return nil
	}
	tables := slices.Collect(maps.Keys(c.held.fenced))
	for _, spans := range []lock.Spans{lock.SpansOf(c.writes), c.reads} {
		for span := range spans.All() {
			if len(tables) == 0 || tables[len(tables)-1] != span.Table {
				tables = append(tables, span.Table)
			}
		}
	}
	for _, id := range tables {
		if t := l.Table(id &^ removalsBit); t == nil {
			return errDropped
		} else if t.Altered > c.revision {
			return errAltered(t.Name)
		}
	}
	return nil
}

var errDropped = fmt.Errorf("%w: a table was dropped during the transaction", errs.ErrConflict)

// conflictError is the error for a conflict. It keeps the conflict, so that the transaction can tell whether to try again by itself.
type conflictError struct {
	error
	conflict *conflict.Conflict
}

func (e conflictError) Unwrap() error { return e.error }

// conflictOf returns the conflict behind an error, or a zero one.
func conflictOf(err error) conflict.Conflict {
	if e, ok := errors.AsType[conflictError](err); ok {
		return *e.conflict
	}
	return conflict.Conflict{}
}

func (n *node) explain(c *conflict.Conflict) error {
	t := n.layouts.Current().Table(c.Table &^ removalsBit)
	if t == nil && c.Table != 0 {
		return errDropped
	}
	if t == nil {
		return fmt.Errorf("%w: the snapshot is too old to be checked against later commits", errs.ErrConflict)
	}
	place := "key " + key.Format(t.Table, c.Key)
	if len(c.Key) == 0 {
		place = "from its first key"
	}
	return conflictError{fmt.Errorf("table %q, %s: %w: %s", t.Name, place, errs.ErrConflict, causeOf(c)), c}
}

func causeOf(c *conflict.Conflict) string {
	switch {
	case c.Table&removalsBit != 0:
		return "a foreign key refers to it, and one of two transactions removes it"
	case c.Cause == conflict.Late:
		return "a transaction that committed later has read it"
	case c.Cause == conflict.Locked:
		return "another transaction has locked it, or a range around it, or is waiting to"
	case c.Cause == conflict.Younger && c.ByRange:
		return "an older transaction holds or awaits a lock in the range that starts there"
	case c.Cause == conflict.Younger:
		return "an older transaction holds or awaits its lock"
	case c.Cause == conflict.Reserved:
		return "a transaction that lost on it earlier is having its turn"
	case c.Cause == conflict.Exhausted:
		return "together with the adds of other transactions, this one may overflow"
	case c.Cause == conflict.Owned:
		return "the Locking transactions of a node keep taking it"
	case c.Cause == conflict.Overwritten && c.ByRange:
		return "it was read, and lies among the keys of a large write, or of a deleted range, that came since"
	case c.Cause == conflict.Overwritten:
		return "another transaction has written it since this one read it, or a range around it"
	case c.ByRange:
		return "it lies among the keys of a large write, or of a deleted range, that came first"
	default:
		return "another transaction wrote it first"
	}
}

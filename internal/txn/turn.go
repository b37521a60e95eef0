package txn

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

const (
	// A turn lasts shortestTurn, and twice the longest time that an earlier attempt has needed.
	shortestTurn = 50 * time.Millisecond
	// turnBytes bounds the spans of a turn. More are folded into ranges.
	turnBytes = 2 << 10
	// mostMisses is the number of losses outside its turn after which a transaction asks for whole tables.
	mostMisses = 5
)

// losses is what the lost attempts of a Snapshot or Serializable transaction have shown, and so which turn the next one waits for.
type losses struct {
	// age is the time of the first loss.
	age   backend.Age
	mode  lock.Mode
	spans lock.Spans
	// misses counts the losses on keys outside spans. firm says that one was within them.
	misses  int
	firm    bool
	longest time.Duration
}

// add takes the key of a conflict, and all that the attempt has written and read, as far as that is known.
func (l *losses) add(lost lock.Span, used ...lock.Spans) {
	for span := range l.spans.All() {
		if span.Overlaps(lost) {
			l.firm = true
			return
		}
	}
	if l.misses++; l.misses > mostMisses {
		lost = lock.RangeSpan(lost.Table, key.Range{})
	}
	l.spans = l.spans.Append(lost)
	for _, spans := range used {
		for span := range spans.All() {
			// After a second miss there are several hot keys, and finding them one by one would cost an attempt for each.
			if span.Overlaps(lost) && span.Range != nil || l.misses > 1 && len(l.spans) < foldedBytes {
				l.spans = l.spans.Append(span)
			}
		}
	}
	if len(l.spans) > turnBytes {
		l.spans = conflict.Fold(l.spans, turnBytes)
	}
}

// turnTaker keeps a transaction that is retried from losing for ever. An attempt that follows a loss waits for its turn on the contested
// keys, and only then takes its snapshot. See package conflict for what a turn does.
type turnTaker struct {
	*scope
	snapshot *snapshot
	claims   *claims
	waiting  *retries[backend.RunID, losses]
	earlier  losses
	// began is when this attempt got its turn, or zero.
	began time.Time
	noted bool
}

// yields reports whether the transaction will wait for a turn if it is refused.
func (s *scope) yields() bool { return s.options.Run != 0 && s.options.Deferred && !s.locking() }

// await waits for the turn, if an earlier attempt has lost. It aborts the transaction if it fails.
func (t *turnTaker) await() {
	if !t.options.Retry || !t.yields() {
		return
	}
	t.earlier = t.waiting.take(t.options.Run)
	l := t.layouts.Current()
	shares := sharesOf(l, t.earlier.spans)
	// All take their turns in the order of the nodes, so that none waits for another in a cycle.
	for _, id := range slices.Sorted(maps.Keys(shares)) {
		if t.abort(t.awaitAt(id, l.Revision, shares[id])) != nil {
			return
		}
		if t.began.IsZero() {
			t.began = time.Now()
		}
	}
}

func (t *turnTaker) awaitAt(id layout.NodeID, revision layout.Revision, spans lock.Spans) error {
	terms := conflict.Terms{Length: shortestTurn + 2*t.earlier.longest, Firm: t.earlier.firm}
	for {
		var turn conflict.Locks
		err := t.claims.ask([]layout.NodeID{id}, func(ctx context.Context, checker conflict.Checker) (_ *conflict.Conflict, err error) {
			request := lock.Request[conflict.ID]{Txn: t.claims.id, Age: t.earlier.age, Mode: t.earlier.mode, Spans: spans}
			turn, err = checker.Lock(ctx, revision, conflict.Ask{Request: request, Snapshot: t.snapshot.snapshots.Snapshot(), Turn: &terms})
			return nil, err
		})
		if err = cmp.Or(err, t.ctx.Err()); err != nil {
			return err
		}
		if !turn.Queued {
			t.options.After = max(t.options.After, turn.Last)
			return t.takeBack(turn.Owners)
		}
	}
}

// takeBack takes owned rows back now. The commit could do so too, but only after a check that ends the turn.
func (t *turnTaker) takeBack(owned []conflict.OwnershipRecord) error {
	var backoff wait.Backoff
	for range mostResubmissions {
		// The owner takes no new locks on the rows once it has been asked.
		err := t.claims.takeBack(owned)
		if conflictOf(err).Cause != conflict.Locked {
			return err
		}
		if err := backoff.Wait(t.ctx, err); err != nil {
			return err
		}
	}
	return nil
}

// note keeps what the next attempt needs, if this one has failed with err. It must be called before the transaction is released.
func (t *turnTaker) note(err error, used ...lock.Spans) {
	if err == nil || !t.yields() || t.noted {
		return
	}
	t.noted = true
	l, lost := t.earlier, conflictOf(err)
	if lost.Table != 0 {
		l.add(lock.KeySpan(lost.Table, lost.Key), used...)
	}
	if len(l.spans) == 0 || t.ctx.Err() != nil {
		return
	}
	if l.age == 0 {
		l.age = backend.NewAge()
	}
	// Adds do not conflict with each other, and nor do writers that have read nothing. With exclusive turns they would commit one at a time.
	if l.mode = max(l.mode, lock.Shared); t.snapshot.pin.Snapshot != 0 && (l.firm || !onlyAdds(lock.KeySpan(lost.Table, lost.Key), used)) {
		l.mode = lock.Exclusive
	}
	if !t.began.IsZero() {
		l.longest = max(l.longest, time.Since(t.began))
	}
	t.waiting.put(t.options.Run, l)
}

// onlyAdds reports whether an attempt has added to a key, and has not used it otherwise.
func onlyAdds(k lock.Span, used []lock.Spans) (adds bool) {
	for _, spans := range used {
		for span := range spans.All() {
			if !span.Overlaps(k) {
				continue
			}
			if adds = span.Add != nil; !adds {
				return false
			}
		}
	}
	return adds
}

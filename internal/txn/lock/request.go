// Package lock is a table of shared and exclusive locks on keys and key ranges. It prevents deadlock by wait-die, from "System Level
// Concurrency Control for Distributed Database Systems" by Rosenkrantz, Stearns and Lewis: a transaction waits only for younger ones, and
// otherwise aborts. A request may instead wait for anybody, if its transaction looks for cycles with [Deadlock]. The table never blocks and
// has no mutex, so its user supplies both. Start at [Table.Ask].
package lock

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Mode is the strength of a lock.
type Mode uint8

// The modes. The stronger includes the weaker.
const (
	Shared Mode = iota + 1
	Exclusive
)

func (m Mode) excludes(other Mode) bool { return max(m, other) == Exclusive && min(m, other) != 0 }

// youngest is younger than the age of any transaction.
const youngest = backend.Optimistic + 1

// Request asks for a set of locks, which are granted all together or not at all.
type Request[ID comparable] struct {
	Txn   ID          `cbor:"1,keyasint"`
	Age   backend.Age `cbor:"2,keyasint"`
	Mode  Mode        `cbor:"3,keyasint"`
	Spans Spans       `cbor:"4,keyasint"`
	// WaitsForOlder lifts the rule of wait-die. That is safe for a transaction that holds no lock anywhere.
	WaitsForOlder bool `cbor:"5,keyasint,omitempty"`
	// Detects says that the transaction looks for deadlocks itself. Age is then the time of the request, so the first to ask goes first.
	Detects bool              `cbor:"6,keyasint,omitempty"`
	Group   backend.LockGroup `cbor:"7,keyasint,omitempty"`
}

// Verdict is what becomes of a request.
type Verdict uint8

// The verdicts.
const (
	Granted Verdict = iota
	Waits
	Dies
)

// Answer is the table's reply to a request.
type Answer struct {
	Verdict
	// Contested is the span whose lock made the request die.
	Contested Span
	// Turn is closed when a waiting request should be repeated.
	Turn <-chan struct{}
}

type waiter[ID comparable] struct {
	Request[ID]
	turn chan struct{}
}

// Ask grants a request, queues it, or lets it die. A transaction has one request at a time, and may repeat it.
func (t *Table[ID]) Ask(r Request[ID]) Answer {
	answer := t.judge(r, t.waiters)
	if answer.Verdict != Waits {
		t.dequeue(r.Txn)
		if answer.Verdict == Granted {
			t.grant(r)
		}
		return answer
	}
	i := t.placeOf(r.Txn)
	if i < 0 {
		for i = len(t.waiters); i > 0 && t.waiters[i-1].Age > r.Age; {
			i--
		}
		r.Spans = slices.Clone(r.Spans)
		t.waiters = slices.Insert(t.waiters, i, &waiter[ID]{r, make(chan struct{})})
	}
	answer.Turn = t.waiters[i].turn
	return answer
}

// Probe returns the answer that a request would get if there were no waiters. It changes nothing.
func (t *Table[ID]) Probe(r Request[ID]) Answer { return t.judge(r, nil) }

// WakeWaiters must be called after any change. It grants free locks to the oldest waiters, and wakes the waiters that must now die.
func (t *Table[ID]) WakeWaiters() {
	if !t.changed {
		return
	}
	still := t.waiters[:0]
	for _, w := range t.waiters {
		switch t.judge(w.Request, still).Verdict {
		case Waits:
			still = append(still, w)
			continue
		case Granted:
			t.grant(w.Request)
		case Dies:
		}
		close(w.turn)
	}
	clear(t.waiters[len(still):])
	t.waiters, t.changed = still, false
}

func (w *waiter[ID]) wants(span Span) bool {
	for wanted := range w.Spans.All() {
		if wanted.Overlaps(span) {
			return true
		}
	}
	return false
}

// Awaited reports whether any request waits for a key of a span.
func (t *Table[ID]) Awaited(span Span) bool {
	return slices.ContainsFunc(t.waiters, func(w *waiter[ID]) bool { return w.wants(span) })
}

// Dismiss wakes the requests that wait for a key of a span, and takes them off the queue.
func (t *Table[ID]) Dismiss(span Span) {
	for _, w := range slices.Clone(t.waiters) {
		if w.wants(span) {
			t.dequeue(w.Txn)
		}
	}
}

func (t *Table[ID]) placeOf(txn ID) int {
	return slices.IndexFunc(t.waiters, func(w *waiter[ID]) bool { return w.Txn == txn })
}

func (t *Table[ID]) dequeue(txn ID) {
	if i := t.placeOf(txn); i >= 0 {
		close(t.waiters[i].turn)
		t.waiters, t.changed = slices.Delete(t.waiters, i, i+1), true
	}
}

func (t *Table[ID]) judge(r Request[ID], waiters []*waiter[ID]) (answer Answer) {
	for span := range r.Spans.All() {
		if t.Holds(r.Txn, r.Mode, span) {
			continue
		}
		blocked, byOlder := t.Blocked != nil && t.Blocked(r.Txn, span), false
		for o := range t.Conflicting(r.Txn, r.Mode, span) {
			blocked, byOlder = true, o.age <= r.Age
			if byOlder {
				break
			}
		}
		if !blocked && t.yieldsTo(r, span, waiters) != nil {
			blocked, byOlder = true, true
		}
		if byOlder && !r.WaitsForOlder {
			return Answer{Verdict: Dies, Contested: span}
		}
		if blocked {
			answer.Verdict = Waits
		}
	}
	return answer
}

// yieldsTo returns an older waiter that goes first, if there is one, so that a stream of readers can't starve a writer. A transaction need
// not yield if that waiter is already waiting for it, or may be for its group.
func (t *Table[ID]) yieldsTo(r Request[ID], span Span, waiters []*waiter[ID]) *waiter[ID] {
	for _, older := range waiters {
		if older.Age >= r.Age || r.Group != 0 && t.groupLocks(r, span.Table) {
			break
		}
		if older.Mode.excludes(r.Mode) && older.wants(span) && !t.Obstructs(r.Txn, older.Request) {
			return older
		}
	}
	return nil
}

func (t *Table[ID]) groupLocks(r Request[ID], table schema.TableID) bool {
	return slices.ContainsFunc(t.ranged[table], func(in *intention[ID]) bool { return in.holder.group == r.Group })
}

// Obstructs reports whether a transaction holds a lock that conflicts with a request.
func (t *Table[ID]) Obstructs(txn ID, r Request[ID]) bool {
	if t.holders[txn] == nil {
		return false
	}
	for wanted := range r.Spans.All() {
		for o := range t.Conflicting(r.Txn, r.Mode, wanted) {
			if o.Txn == txn {
				return true
			}
		}
	}
	return false
}

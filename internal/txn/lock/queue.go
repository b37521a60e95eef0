package lock

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

type waiter[ID comparable] struct {
	Request[ID]
	turn chan struct{}
}

// Ask grants a request or queues it, unless it dies. A transaction has one request at a time, and may repeat it.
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
		r.Keys = slices.Clone(r.Keys)
		t.waiters = slices.Insert(t.waiters, i, &waiter[ID]{r, make(chan struct{})})
	}
	answer.Turn = t.waiters[i].turn
	return answer
}

// Probe returns what the holders alone would make of a request, and changes nothing.
func (t *Table[ID]) Probe(r Request[ID]) Answer { return t.judge(r, nil) }

// Settle follows any changes. It hands free locks to the oldest waiters, and wakes those that must now die.
func (t *Table[ID]) Settle() {
	if !t.unsettled {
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
	t.waiters, t.unsettled = still, false
}

func (w *waiter[ID]) wants(keys mvcc.Write) bool {
	for wanted := range w.Keys.All() {
		if meet(wanted, keys) {
			return true
		}
	}
	return false
}

// Awaited reports whether anybody waits for some keys.
func (t *Table[ID]) Awaited(keys mvcc.Write) bool {
	return slices.ContainsFunc(t.waiters, func(w *waiter[ID]) bool { return w.wants(keys) })
}

// Dismiss ends the waits for some keys.
func (t *Table[ID]) Dismiss(keys mvcc.Write) {
	for _, w := range slices.Clone(t.waiters) {
		if w.wants(keys) {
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
		t.waiters, t.unsettled = slices.Delete(t.waiters, i, i+1), true
	}
}

func (t *Table[ID]) judge(r Request[ID], waiters []*waiter[ID]) (answer Answer) {
	for w := range r.Keys.All() {
		if t.Holds(r.Txn, r.Mode, w) {
			continue
		}
		blocked, byOlder := t.Barred != nil && t.Barred(r.Txn, w), false
		for o := range t.Against(r.Txn, r.Mode, w) {
			blocked, byOlder = true, o.age <= r.Age
			if byOlder {
				break
			}
		}
		if !blocked && t.wantedByOlder(r, w, waiters) {
			blocked, byOlder = true, true
		}
		if byOlder && !r.Patient {
			return Answer{Verdict: Dies, Contested: w}
		}
		if blocked {
			answer.Verdict = Waits
		}
	}
	return answer
}

// wantedByOlder keeps a stream of readers from starving a writer. It spares those whom the waiter waits for anyway.
func (t *Table[ID]) wantedByOlder(r Request[ID], w mvcc.Write, waiters []*waiter[ID]) bool {
	for _, older := range waiters {
		if older.Age >= r.Age {
			break
		}
		if older.Mode.excludes(r.Mode) && older.wants(w) && !t.waitsFor(older, r.Txn) {
			return true
		}
	}
	return false
}

func (t *Table[ID]) waitsFor(w *waiter[ID], txn ID) bool {
	if t.holders[txn] == nil {
		return false
	}
	for wanted := range w.Keys.All() {
		for o := range t.Against(w.Txn, w.Mode, wanted) {
			if o.Txn == txn {
				return true
			}
		}
	}
	return false
}

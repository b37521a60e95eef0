package lock

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
)

// Wait is a queued request, as a node of the wait-for graph.
type Wait[ID comparable] struct {
	Txn ID          `cbor:"1,keyasint"`
	Age backend.Age `cbor:"2,keyasint"`
	// Detects is that of the request.
	Detects bool `cbor:"3,keyasint,omitempty"`
	For     []ID `cbor:"4,keyasint,omitempty"`
}

// AskInOrder is Ask for a request that detects deadlocks. It grants the spans one by one, and queues only for the first that is not free,
// so that it holds up nobody for the later ones. It returns nil once all are granted, and otherwise [Answer.Turn].
func (t *Table[ID]) AskInOrder(r Request[ID]) <-chan struct{} {
	t.holderOf(r)
	one := r
	one.Spans, one.WaitsForOlder = nil, true
	for span := range r.Spans.All() {
		if t.Holds(r.Txn, r.Mode, span) {
			continue
		}
		one.Spans = one.Spans[:0].Append(span)
		if i := t.placeOf(r.Txn); i >= 0 && (t.waiters[i].Mode != r.Mode || !slices.Equal(t.waiters[i].Spans, one.Spans)) {
			t.dequeue(r.Txn)
		}
		if answer := t.Ask(one); answer.Verdict == Waits {
			return answer.Turn
		}
	}
	t.dequeue(r.Txn)
	return nil
}

// Waits returns the table's part of the wait-for graph. A request waits for the holders in its way, or else for an earlier request.
func (t *Table[ID]) Waits() []Wait[ID] {
	waits := make([]Wait[ID], len(t.waiters))
	for i, w := range t.waiters {
		var others []ID
		for span := range w.Spans.All() {
			before := len(others)
			for o := range t.Conflicting(w.Txn, w.Mode, span) {
				others = append(others, o.Txn)
			}
			if len(others) > before {
				others = slices.Compact(others)
			} else if older := t.yieldsTo(w.Request, span, t.waiters); older != nil {
				others = append(others, older.Txn)
			}
		}
		waits[i] = Wait[ID]{w.Txn, w.Age, w.Detects, others}
	}
	return waits
}

// Deadlock returns the waits of a cycle that txn must break, or nil. That falls to the last to have asked, among those that detect cycles.
func Deadlock[ID comparable](txn ID, waits []Wait[ID]) []Wait[ID] {
	unvisited := make(map[ID]Wait[ID], len(waits))
	for _, w := range waits {
		unvisited[w.Txn] = w
	}
	own := unvisited[txn]
	var search func(from ID) []Wait[ID]
	search = func(from ID) []Wait[ID] {
		w, waiting := unvisited[from]
		if delete(unvisited, from); !waiting || w.Detects && own.Age < w.Age {
			return nil
		}
		if slices.Contains(w.For, txn) {
			return []Wait[ID]{w}
		}
		for _, next := range w.For {
			if cycle := search(next); cycle != nil {
				return append(cycle, w)
			}
		}
		return nil
	}
	return search(txn)
}

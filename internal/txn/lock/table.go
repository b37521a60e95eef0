package lock

import (
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Table holds the locks of transactions, which it knows by an ID. Its zero value is ready.
type Table[ID comparable] struct {
	// Blocked, if it is set, reports whether something other than a lock keeps a transaction from a span. The transaction then waits
	// whatever its age, so the cause must never wait for a lock itself, unless it ends after a time.
	Blocked func(ID, Span) bool

	holders map[ID]*holder[ID]
	keys    map[Name][]grant[ID]
	// ranged has, for each table, the intentions that include a range.
	ranged map[schema.TableID][]*intention[ID]
	// waiters is sorted by age, oldest first. changed says that the verdict on a waiter may have changed.
	waiters []*waiter[ID]
	changed bool
}

type holder[ID comparable] struct {
	id         ID
	age        backend.Age
	group      backend.LockGroup
	intentions []*intention[ID]
}

// intention is a holder's intention lock on a table, with its locks in that table. A requested range is compared with a holder's keys only
// if the intention's mode excludes it. A lock on the whole table is the range of all keys.
type intention[ID comparable] struct {
	holder *holder[ID]
	table  schema.TableID
	mode   Mode
	keys   []string
	ranges Ranges
}

type grant[ID comparable] struct {
	holder *holder[ID]
	mode   Mode
}

func (h *holder[ID]) intention(table schema.TableID) *intention[ID] {
	for _, in := range h.intentions {
		if in.table == table {
			return in
		}
	}
	return nil
}

// Empty reports whether nobody holds a lock.
func (t *Table[ID]) Empty() bool { return len(t.holders) == 0 }

// Held reports whether any transaction has a lock on exactly this key. Range locks do not count.
func (t *Table[ID]) Held(name Name) bool { return len(t.keys[name]) > 0 }

func (t *Table[ID]) modeOf(h *holder[ID], name Name) Mode {
	for _, g := range t.keys[name] {
		if g.holder == h {
			return g.mode
		}
	}
	return 0
}

// Holds reports whether a transaction has locked all of a span in a mode, or in a stronger one.
func (t *Table[ID]) Holds(txn ID, mode Mode, span Span) bool {
	h := t.holders[txn]
	if h == nil {
		return false
	}
	in := h.intention(span.Table)
	return in != nil && (in.ranges.Cover(mode, span) || span.Range == nil && t.modeOf(h, span.Name()) >= mode)
}

// Obstacle is another transaction's lock that conflicts with a request.
type Obstacle[ID comparable] struct {
	Txn ID
	age backend.Age
	// Key is the first key that the lock and the request have in common. Ranged says that it is a range lock.
	Key    []byte
	Ranged bool
}

// Conflicting yields the locks of others that keep a transaction from locking a span in a mode.
func (t *Table[ID]) Conflicting(txn ID, mode Mode, span Span) iter.Seq[Obstacle[ID]] {
	return func(yield func(Obstacle[ID]) bool) {
		for _, in := range t.ranged[span.Table] {
			if keys, excluded := in.ranges.exclude(mode, span); excluded && !t.sharesRanges(in.holder, txn) && !yield(Obstacle[ID]{in.holder.id, in.holder.age, keys.From, true}) {
				return
			}
		}
		if span.Range != nil {
			t.conflictingKeys(txn, mode, span, yield)
			return
		}
		for _, g := range t.keys[Name{span.Table, string(span.Key)}] {
			if g.holder.id != txn && g.mode.excludes(mode) && !yield(Obstacle[ID]{g.holder.id, g.holder.age, span.Key, false}) {
				return
			}
		}
	}
}

// sharesRanges reports whether a transaction is a holder, or one of its group.
func (t *Table[ID]) sharesRanges(h *holder[ID], txn ID) bool {
	return h.id == txn || h.group != 0 && t.holders[txn] != nil && t.holders[txn].group == h.group
}

func (t *Table[ID]) conflictingKeys(txn ID, mode Mode, span Span, yield func(Obstacle[ID]) bool) {
	for id, h := range t.holders {
		in := h.intention(span.Table)
		if id == txn || in == nil || !in.mode.excludes(mode) {
			continue
		}
		for _, k := range in.keys {
			if span.Range.Contains([]byte(k)) && t.modeOf(h, Name{span.Table, k}).excludes(mode) && !yield(Obstacle[ID]{id, h.age, []byte(k), false}) {
				return
			}
		}
	}
}

func (t *Table[ID]) holderOf(r Request[ID]) *holder[ID] {
	if t.holders == nil {
		t.holders, t.keys, t.ranged = map[ID]*holder[ID]{}, map[Name][]grant[ID]{}, map[schema.TableID][]*intention[ID]{}
	}
	h := t.holders[r.Txn]
	if h == nil {
		h = &holder[ID]{id: r.Txn, age: r.Age, group: r.Group}
		t.holders[r.Txn] = h
	}
	return h
}

func (t *Table[ID]) grant(r Request[ID]) {
	h := t.holderOf(r)
	for span := range r.Spans.All() {
		if !t.Holds(r.Txn, r.Mode, span) {
			t.add(h, r.Mode, span)
		}
	}
}

func (t *Table[ID]) add(h *holder[ID], mode Mode, span Span) {
	in := h.intention(span.Table)
	if in == nil {
		in = &intention[ID]{holder: h, table: span.Table}
		h.intentions = append(h.intentions, in)
	}
	in.mode, t.changed = max(in.mode, mode), true
	if span.Range != nil {
		if !slices.Contains(t.ranged[span.Table], in) {
			t.ranged[span.Table] = append(t.ranged[span.Table], in)
		}
		in.ranges.Add(mode, *span.Range)
		return
	}
	name := span.Name()
	grants := t.keys[name]
	if i := slices.IndexFunc(grants, func(g grant[ID]) bool { return g.holder == h }); i >= 0 {
		grants[i].mode = mode
	} else {
		t.keys[name], in.keys = append(grants, grant[ID]{h, mode}), append(in.keys, name.Key)
	}
}

// Finishing says that a transaction will ask for no more locks, so that even younger ones may wait for it.
func (t *Table[ID]) Finishing(txn ID) {
	if h := t.holders[txn]; h != nil {
		h.age = youngest
	}
}

// Reconsider says that a cause for Blocked has ended.
func (t *Table[ID]) Reconsider() { t.changed = true }

// Release ends a transaction's locks and its queued request. Call it too when the transaction stops being a cause for Blocked.
func (t *Table[ID]) Release(txn ID) {
	t.changed = true
	t.dequeue(txn)
	h := t.holders[txn]
	if h == nil {
		return
	}
	delete(t.holders, txn)
	for _, in := range h.intentions {
		for _, k := range in.keys {
			remove(t.keys, Name{in.table, k}, func(g grant[ID]) bool { return g.holder == h })
		}
		remove(t.ranged, in.table, func(other *intention[ID]) bool { return other == in })
	}
}

// ReleaseAll is Release for the transactions that match.
func (t *Table[ID]) ReleaseAll(ended func(ID) bool) {
	for _, w := range slices.Clone(t.waiters) {
		if ended(w.Txn) {
			t.Release(w.Txn)
		}
	}
	for txn := range t.holders {
		if ended(txn) {
			t.Release(txn)
		}
	}
	t.changed = true
}

func remove[K comparable, V any](lists map[K][]V, k K, matches func(V) bool) {
	if rest := slices.DeleteFunc(lists[k], matches); len(rest) > 0 {
		lists[k] = rest
	} else {
		delete(lists, k)
	}
}

package lock

import (
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Table has the locks of transactions, which it knows by an ID. Its zero value is ready.
type Table[ID comparable] struct {
	// Barred, if it is set, reports whether a transaction must wait for something else that has some keys, and that never waits itself.
	Barred func(ID, mvcc.Write) bool

	holders map[ID]*holder[ID]
	keys    map[Name][]grant[ID]
	// ranged has, for each table, the intentions that include a range.
	ranged map[schema.TableID][]*intention[ID]
	// waiters is in the order of age. unsettled says that some verdict there may have changed.
	waiters   []*waiter[ID]
	unsettled bool
}

type holder[ID comparable] struct {
	id         ID
	age        backend.Age
	intentions []*intention[ID]
}

// intention is a holder's intention lock on a table, with the locks below it. A range is
// compared with the keys only of those whose mode excludes it, and a lock on the table is the range of all keys.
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

// Held reports whether anybody has locked a key by itself.
func (t *Table[ID]) Held(name Name) bool { return len(t.keys[name]) > 0 }

func (t *Table[ID]) modeOf(h *holder[ID], name Name) Mode {
	for _, g := range t.keys[name] {
		if g.holder == h {
			return g.mode
		}
	}
	return 0
}

// Holds reports whether a transaction has locked all of a key or a range, in a mode or a stronger one.
func (t *Table[ID]) Holds(txn ID, mode Mode, w mvcc.Write) bool {
	h := t.holders[txn]
	if h == nil {
		return false
	}
	in := h.intention(w.Table)
	return in != nil && (in.ranges.Cover(mode, w) || w.Range == nil && t.modeOf(h, NameOf(w)) >= mode)
}

// Obstacle is a lock that is in the way.
type Obstacle[ID comparable] struct {
	Txn ID
	age backend.Age
	// Key is the first that it has in common with what was asked for. Ranged says that it locks a range.
	Key    []byte
	Ranged bool
}

// Against yields the locks of others that keep a transaction from a key or a range.
func (t *Table[ID]) Against(txn ID, mode Mode, w mvcc.Write) iter.Seq[Obstacle[ID]] {
	return func(yield func(Obstacle[ID]) bool) {
		for _, in := range t.ranged[w.Table] {
			if keys, excluded := in.ranges.exclude(mode, w); excluded && in.holder.id != txn && !yield(Obstacle[ID]{in.holder.id, in.holder.age, keys.From, true}) {
				return
			}
		}
		if w.Range != nil {
			t.keysAgainst(txn, mode, w, yield)
			return
		}
		for _, g := range t.keys[Name{w.Table, string(w.Key)}] {
			if g.holder.id != txn && g.mode.excludes(mode) && !yield(Obstacle[ID]{g.holder.id, g.holder.age, w.Key, false}) {
				return
			}
		}
	}
}

func (t *Table[ID]) keysAgainst(txn ID, mode Mode, w mvcc.Write, yield func(Obstacle[ID]) bool) {
	for id, h := range t.holders {
		in := h.intention(w.Table)
		if id == txn || in == nil || !in.mode.excludes(mode) {
			continue
		}
		for _, k := range in.keys {
			if w.Range.Contains([]byte(k)) && t.modeOf(h, Name{w.Table, k}).excludes(mode) && !yield(Obstacle[ID]{id, h.age, []byte(k), false}) {
				return
			}
		}
	}
}

func (t *Table[ID]) grant(r Request[ID]) {
	if t.holders == nil {
		t.holders, t.keys, t.ranged = map[ID]*holder[ID]{}, map[Name][]grant[ID]{}, map[schema.TableID][]*intention[ID]{}
	}
	h := t.holders[r.Txn]
	if h == nil {
		h = &holder[ID]{id: r.Txn, age: r.Age}
		t.holders[r.Txn] = h
	}
	for w := range r.Keys.All() {
		if !t.Holds(r.Txn, r.Mode, w) {
			t.add(h, r.Mode, w)
		}
	}
}

func (t *Table[ID]) add(h *holder[ID], mode Mode, w mvcc.Write) {
	in := h.intention(w.Table)
	if in == nil {
		in = &intention[ID]{holder: h, table: w.Table}
		h.intentions = append(h.intentions, in)
	}
	in.mode, t.unsettled = max(in.mode, mode), true
	if w.Range != nil {
		if !slices.Contains(t.ranged[w.Table], in) {
			t.ranged[w.Table] = append(t.ranged[w.Table], in)
		}
		in.ranges.Add(mode, *w.Range)
		return
	}
	name := NameOf(w)
	grants := t.keys[name]
	if i := slices.IndexFunc(grants, func(g grant[ID]) bool { return g.holder == h }); i >= 0 {
		grants[i].mode = mode
	} else {
		t.keys[name], in.keys = append(grants, grant[ID]{h, mode}), append(in.keys, name.Key)
	}
}

// Finishing says that a transaction will ask for no more, so that anybody may wait for it.
func (t *Table[ID]) Finishing(txn ID) {
	if h := t.holders[txn]; h != nil {
		h.age = youngest
	}
}

// Release ends a transaction's locks and its wait, and whatever it has barred others from.
func (t *Table[ID]) Release(txn ID) {
	t.unsettled = true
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
	t.unsettled = true
}

func remove[K comparable, V any](lists map[K][]V, k K, matches func(V) bool) {
	if rest := slices.DeleteFunc(lists[k], matches); len(rest) > 0 {
		lists[k] = rest
	} else {
		delete(lists, k)
	}
}

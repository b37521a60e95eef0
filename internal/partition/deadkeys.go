package partition

import (
	"bytes"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/lsmcache"
)

// A tombstone in a cache hides a row in another layer, so no summary of one layer can say that a range is empty. Scans therefore note the
// ranges in which they have passed many dead rows, and later scans jump over those.
//
// A note is a fact about one snapshot, so no write has to invalidate it. A scan at another snapshot takes out the keys that were written
// between the two, which it finds at the end of the caches. Each write is thus looked at about once, and writers pay nothing.

// mostDeadRanges bounds the ranges of a note.
const mostDeadRanges = 1024

// deadKeys is some ranges in which a snapshot sees no row. It is immutable.
type deadKeys struct {
	keys     key.Ranges
	snapshot mvcc.Timestamp
	// uncached is what Partition.uncached returned when the note was made.
	uncached mvcc.Timestamp
}

// deadNotes has the notes of the partitions that have the same first cache. A lost update costs only time.
type deadNotes struct {
	// older is for a snapshot that is too far behind to use newest.
	newest, older atomic.Pointer[deadKeys]
}

// uncached returns a timestamp above which all of p's commits are in its caches.
func (p *Partition) uncached() mvcc.Timestamp {
	newest := p.Tree.Changed()
	for _, staged := range p.Staged {
		newest = max(newest, staged.Commit)
	}
	return newest
}

func (p *Partition) hasNotes() bool {
	return p.dead.newest.Load() != nil || p.dead.older.Load() != nil
}

// deadAt returns the noted ranges that hold for a snapshot. It reports false if finding out would mean a look at more than effort versions.
func (p *Partition) deadAt(snapshot mvcc.Timestamp, effort int) (key.Ranges, bool) {
	if older := p.dead.older.Load(); older != nil && older.snapshot == snapshot {
		return older.keys, true
	}
	note := p.dead.newest.Load()
	if note == nil {
		return nil, true
	}
	keys, looked := p.shift(note, snapshot, effort)
	if snapshot > note.snapshot && len(keys) == 0 && looked <= effort {
		p.dead.newest.CompareAndSwap(note, nil)
	} else if snapshot > note.snapshot && looked > 0 && looked <= effort {
		p.dead.newest.CompareAndSwap(note, &deadKeys{keys, snapshot, p.uncached()})
	}
	return keys, looked <= effort
}

// shift returns the part of a note that holds for another snapshot, and the number of versions that it has to look at. If those are more
// than effort, it returns no ranges.
func (p *Partition) shift(note *deadKeys, snapshot mvcc.Timestamp, effort int) (_ key.Ranges, versions int) {
	low, high, back := min(snapshot, note.snapshot), max(snapshot, note.snapshot), snapshot < note.snapshot
	if low == high {
		return note.keys, 0
	}
	if max(note.uncached, p.uncached()) > low {
		return nil, 0
	}
	recent := make([]lsmcache.Recent, 0, 4)
	for _, c := range p.Caches {
		if back && slices.ContainsFunc(c.RangeTombstones(), func(t mvcc.RangeTombstone) bool { return t.Commit > low }) {
			return nil, 0
		}
		recent = append(recent, c.Since(low))
		versions += recent[len(recent)-1].Len()
	}
	if versions > effort {
		return nil, versions
	}
	// A later snapshot may see the rows that were written meanwhile, and an earlier one those that were deleted.
	var live [][]byte
	for _, some := range recent {
		for v := range some.All() {
			if low < v.Commit && v.Commit <= high && v.Deleted() == back && note.keys.Contains(v.Key) {
				live = append(live, v.Key)
			}
		}
	}
	return without(note.keys, live), versions
}

// noteDead adds ranges in which a snapshot sees no row to the notes. It takes over their memory.
func (p *Partition) noteDead(found key.Ranges, snapshot mvcc.Timestamp, effort int) {
	own := &deadKeys{found, snapshot, p.uncached()}
	for range 3 {
		note, merged := p.dead.newest.Load(), *own
		switch {
		case note == nil:
		case note.snapshot <= snapshot:
			known, _ := p.shift(note, snapshot, effort)
			merged.keys = bounded(known, found)
		default:
			known, _ := p.deadAt(snapshot, effort)
			p.dead.older.Store(&deadKeys{bounded(known, found), snapshot, own.uncached})
			// The other note may have been made after an ingest or a large commit that p lacks.
			later, _ := p.shift(&deadKeys{found, snapshot, max(own.uncached, note.uncached)}, note.snapshot, effort)
			merged = deadKeys{bounded(note.keys, later), note.snapshot, note.uncached}
		}
		if p.dead.newest.CompareAndSwap(note, &merged) {
			return
		}
	}
}

// bounded returns the union of two lists. If that is too long, it leaves out every second of the older ranges.
func bounded(older, newer key.Ranges) key.Ranges {
	step := 1 + (len(older)+len(newer))/(mostDeadRanges+1)
	all := append(make([]key.Range, 0, len(older)+len(newer)), newer...)
	for i := 0; i < len(older); i += step {
		all = append(all, older[i])
	}
	union := key.Union(all)
	return union[:min(len(union), mostDeadRanges)]
}

// without returns the ranges less some keys. It sorts the keys, and does not retain them.
func without(ranges key.Ranges, keys [][]byte) key.Ranges {
	if len(keys) == 0 {
		return ranges
	}
	slices.SortFunc(keys, bytes.Compare)
	rest := make(key.Ranges, 0, len(ranges)+len(keys))
	for _, r := range ranges {
		for ; len(keys) > 0 && r.EndsAfter(keys[0]); keys = keys[1:] {
			if r.Contains(keys[0]) {
				after := key.Next(keys[0])
				rest, r.From = rest.Append(key.Range{From: r.From, To: after[:len(after)-1]}), after
			}
		}
		rest = rest.Append(r)
	}
	return rest
}

// PrivateNotes has the ranges in which a transaction sees no row of one table, with its own writes. Its zero value has none.
type PrivateNotes struct{ last atomic.Pointer[privateNote] }

type privateNote struct {
	keys           key.Ranges
	snapshot, upTo mvcc.Timestamp
	cache          *lsmcache.Cache
	rangeDeletes   int
}

// deadAt returns the noted ranges that hold for a snapshot with these writes.
func (w *PrivateWrites) deadAt(snapshot mvcc.Timestamp) key.Ranges {
	note := w.Notes.last.Load()
	if note == nil || note.snapshot != snapshot || note.cache != w.Cache || note.upTo > w.UpTo || note.rangeDeletes > len(w.Deleted) {
		return nil
	}
	if note.upTo == w.UpTo {
		return note.keys
	}
	var live [][]byte
	for v := range w.Cache.Since(note.upTo).All() {
		if v.Commit > note.upTo && !v.Deleted() && note.keys.Contains(v.Key) {
			live = append(live, v.Key)
		}
	}
	keys := without(note.keys, live)
	w.noteDead(keys, snapshot)
	return keys
}

func (w *PrivateWrites) noteDead(keys key.Ranges, snapshot mvcc.Timestamp) {
	w.Notes.last.Store(&privateNote{keys, snapshot, w.UpTo, w.Cache, len(w.Deleted)})
}

// unwritten returns the ranges less the keys that the transaction has written, or none if those are many.
func (w *PrivateWrites) unwritten(ranges key.Ranges) key.Ranges {
	const most = 16
	if len(w.Runs)+len(w.Deleted) > 0 {
		return nil
	}
	if w.Cache == nil {
		return ranges
	}
	written := w.Cache.Collect(nil, ranges.Hull(), false, w.UpTo, most)
	if len(written) == most {
		return nil
	}
	keys := make([][]byte, len(written))
	for i, v := range written {
		keys[i] = v.Key
	}
	return without(ranges, keys)
}

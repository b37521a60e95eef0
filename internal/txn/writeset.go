package txn

import (
	"cmp"
	"hash/maphash"
	"math/bits"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

// runsPerMerge is the number of runs of one level that are merged into one run of the next level.
const runsPerMerge = 16

// writeSet is a transaction's private writes: the latest in memory, and the rest in sorted runs. Each write gets a sequence number in place
// of a timestamp, so that an open scan sees only earlier writes. A nil writeSet is empty.
type writeSet struct {
	// tables is sorted by id.
	tables []*tableWrites
	last   mvcc.Timestamp
	// list has the writes until a read needs them in caches, which sets cached.
	list   writeList
	cached bool
	// bytes is the memory taken, and encodedBytes about the length of the log record.
	bytes, encodedBytes int64

	// runs is newest first, and levels counts the merges that made each.
	runs   []*sortedrun.Run
	levels []int
	// spilledBytes is the memory that the runs have saved.
	spilledBytes int64
	// largestRow is the length of the longest row so far.
	largestRow int
	// scanned has a reference to each run that an open scan may be reading.
	scanned []*sortedrun.Run
	scans   int
}

type tableWrites struct {
	table schema.TableID
	// cache is nil until writeSet.cached.
	cache *lsmcache.Cache
	// deleted hides the rows of other transactions. This transaction's earlier writes in those ranges have their own tombstones.
	deleted mvcc.RangeTombstones
	// notes is nil until the first scan.
	notes *partition.PrivateNotes
}

func (ws *writeSet) find(table schema.TableID) *tableWrites {
	if ws != nil {
		for _, t := range ws.tables {
			if t.table == table {
				return t
			}
		}
	}
	return nil
}

// startScan returns the writes so far to a table, which stay readable until endScan.
func (ws *writeSet) startScan(table schema.TableID) partition.PrivateWrites {
	ws.scans++
	t := ws.find(table)
	if t == nil {
		return partition.PrivateWrites{}
	}
	ws.cache()
	for _, run := range ws.runs {
		if !slices.Contains(ws.scanned, run) {
			run.Retain()
			ws.scanned = append(ws.scanned, run)
		}
	}
	if t.notes == nil {
		t.notes = new(partition.PrivateNotes)
	}
	return partition.PrivateWrites{Cache: t.cache, UpTo: ws.last, Runs: ws.runs, Deleted: t.deleted, Notes: t.notes}
}

func (ws *writeSet) endScan() {
	if ws.scans--; ws.scans == 0 {
		for _, run := range ws.scanned {
			run.Release()
		}
		ws.scanned = nil
	}
}

func (ws *writeSet) findOrAdd(table schema.TableID) *tableWrites {
	t := ws.find(table)
	if t == nil {
		// A recycled set has earlier entries beyond its length.
		if n := len(ws.tables); n < cap(ws.tables) {
			t = ws.tables[:n+1][n]
		}
		if t == nil {
			t = new(tableWrites)
		}
		if *t = (tableWrites{table: table}); ws.cached {
			t.cache = new(lsmcache.Cache)
		}
		ws.tables = append(ws.tables, t)
		slices.SortFunc(ws.tables, func(a, b *tableWrites) int { return cmp.Compare(a.table, b.table) })
	}
	return t
}

func (ws *writeSet) put(table schema.TableID, k, data []byte) {
	t := ws.findOrAdd(table)
	ws.largestRow = max(ws.largestRow, len(data))
	if ws.encodedBytes += int64(len(k) + len(data) + writeItemBytes); !ws.cached {
		ws.list.add(table, k, data)
		ws.bytes += lsmcache.Footprint(k, data)
		return
	}
	ws.last++
	ws.bytes += t.cache.Add(mvcc.Version{Key: k, Commit: ws.last, Row: data})
}

// cache moves the writes so far into caches, where later writes then go too. Their memory has already been counted.
func (ws *writeSet) cache() {
	if ws.cached {
		return
	}
	for _, t := range ws.tables {
		t.cache = new(lsmcache.Cache)
	}
	for w := range ws.list.writes.All() {
		ws.last++
		ws.find(w.Table).cache.Add(mvcc.Version{Key: w.Key, Commit: ws.last, Row: w.Row})
	}
	ws.list, ws.cached = writeList{}, true
}

// get returns a copy of the row, which is nil after a delete, and whether the key was written.
func (ws *writeSet) get(table schema.TableID, k []byte) (data []byte, written bool, err error) {
	t := ws.find(table)
	if t == nil {
		return nil, false, nil
	}
	ws.cache()
	v, written := t.cache.Get(k, mvcc.Latest)
	if !v.Deleted() {
		data = slices.Clone(v.Row)
	}
	for i := 0; i < len(ws.runs) && !written && err == nil; i++ {
		data, written, err = ws.runs[i].Get(table, k)
	}
	return data, written || t.deleted.Hide(k, 0, mvcc.Latest), err
}

// lastWrite returns the sequence number of the last write of a key, or zero if that is not in a cache.
func (ws *writeSet) lastWrite(table schema.TableID, k []byte) mvcc.Timestamp {
	v, _ := ws.find(table).cache.Get(k, mvcc.Latest)
	return v.Commit
}

func (ws *writeSet) release() {
	for _, run := range slices.Concat(ws.runs, ws.scanned) {
		run.Release()
	}
}

// encode returns the range tombstones and each key's last write in memory, after a commit item that still needs its timestamp. The write
// set can't be read afterwards, so that the writes are not in memory twice while the commit waits.
func (ws *writeSet) encode() mvcc.Writes {
	deletesRanges := slices.ContainsFunc(ws.tables, func(t *tableWrites) bool { return len(t.deleted) > 0 })
	if ws.list.count == 0 && !deletesRanges && !ws.cached {
		// The transaction has only adds.
		return make(mvcc.Writes, 0, 64).AppendCommit(0)
	}
	if ws.list.count > 0 && !deletesRanges && ws.list.distinct() {
		return ws.list.writes
	}
	ws.cache()
	writes := make(mvcc.Writes, 0, commitItemBytes+ws.encodedBytes).AppendCommit(0)
	for _, t := range ws.tables {
		for _, s := range t.deleted {
			writes = writes.Append(mvcc.DeleteRange(t.table, s))
		}
		for v := range t.cache.Latest() {
			writes = writes.AppendWrite(t.table, v.Key, v.Row)
		}
		t.cache = nil
	}
	return writes
}

const (
	commitItemBytes = 9
	// writeItemBytes bounds what the encoding adds to a key and a row, unless they are very long.
	writeItemBytes = 10
)

var seed = maphash.MakeSeed()

// writeList is the writes of a transaction that has not read them, encoded as the log takes them. Most never need another form.
type writeList struct {
	writes mvcc.Writes
	count  int
}

func (l *writeList) add(table schema.TableID, k, data []byte) {
	if size := commitItemBytes + len(k) + len(data) + writeItemBytes; len(l.writes)+size > cap(l.writes) {
		l.grow(size)
	}
	if l.count++; l.count == 1 {
		l.writes = l.writes.AppendCommit(0)
	}
	l.writes = l.writes.AppendWrite(table, k, data)
}

// spareWrites has the buffers of large write lists that have been applied. Allocating a buffer costs more than filling it.
var spareWrites sync.Pool

const leastSpareBytes = 4 << 10

func recycleWrites(writes mvcc.Writes) {
	if cap(writes) > leastSpareBytes && cap(writes) <= groupBytes {
		spareWrites.Put(new(writes[:0]))
	}
}

func (l *writeList) grow(more int) {
	if len(l.writes)+more > leastSpareBytes && cap(l.writes) <= leastSpareBytes {
		if spare, ok := spareWrites.Get().(*mvcc.Writes); ok {
			l.writes = append(*spare, l.writes...)
		}
	}
	if len(l.writes)+more > cap(l.writes) {
		l.writes = slices.Grow(l.writes, len(l.writes)+more)
	}
}

// distinct reports whether each key is surely written only once. It compares hashes, so it may wrongly say no.
func (l *writeList) distinct() bool {
	if l.count < 2 {
		return true
	}
	if l.count >= 32 {
		return l.distinctIn(new([2048]uint64)[:0])
	}
	return l.distinctIn(new([64]uint64)[:0])
}

func (l *writeList) distinctIn(space []uint64) bool {
	size := 2 << bits.Len(uint(l.count))
	seen := slices.Grow(space, size)[:size]
	for w := range l.writes.All() {
		hash := (maphash.Bytes(seed, w.Key) + 2*uint64(w.Table)) | 1
		at := int(hash>>1) & (size - 1)
		for ; seen[at] != 0; at = (at + 1) & (size - 1) {
			if seen[at] == hash {
				return false
			}
		}
		seen[at] = hash
	}
	return true
}

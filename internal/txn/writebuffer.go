package txn

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/lsmcache"
)

// chargeBytes is the step in which a transaction's memory is counted towards the node's, and the least that is worth a spill.
const chargeBytes = 128 << 10

// writeMemory is the memory that the write sets of a node share, and the folder that they spill to.
type writeMemory struct {
	// limit bounds one write set, and twice the limit all of them.
	limit int64
	used  atomic.Int64
	runs  *sortedrun.Folder
}

// writeBuffer keeps a transaction's write set within its memory, and safe from a concurrent rollback.
type writeBuffer struct {
	*scope
	memory *writeMemory
	// set is nil until the first write.
	set *writeSet
	// spare is an empty set that an earlier use of the Txn has left.
	spare *writeSet
	// charged is this transaction's part of memory.used.
	charged int64
}

func (b *writeBuffer) open() {
	if b.set == nil {
		if b.set, b.spare = b.spare, nil; b.set == nil {
			b.set = new(writeSet)
		}
	}
}

// recycle keeps the write set of an ended transaction for the next, unless a read may still refer to it.
func (b *writeBuffer) recycle() {
	if ws := b.set; ws != nil && !ws.cached && ws.scans == 0 {
		*ws = writeSet{tables: ws.tables[:0]}
		b.spare = ws
	}
	b.set = nil
}

// put adds a row or a tombstone, and spills if that takes too much memory.
func (b *writeBuffer) put(table schema.TableID, k, data []byte) error {
	return b.guard(func() error {
		b.open()
		var err error
		if len(data) > admission.LargeBytes && b.exceeds(b.set.bytes+int64(len(data))) {
			err = b.set.putOnDisk(b.ctx, b.memory.runs, mvcc.Write{Table: table, Version: mvcc.Version{Key: k, Row: data}})
		} else if b.set.put(table, k, data); b.exceeds(b.set.bytes) {
			err = b.set.spill(b.ctx, b.memory.runs)
		} else {
			return nil
		}
		b.charge(b.set.bytes)
		return b.abort(err)
	})
}

// putNumbered is put that returns the sequence number of the write.
func (b *writeBuffer) putNumbered(table schema.TableID, k, data []byte) (number mvcc.Timestamp, err error) {
	err = b.guard(func() error {
		b.set.cache()
		number = b.set.last + 1
		return nil
	})
	return number, cmp.Or(err, b.put(table, k, data))
}

// use makes a table one of those that are written, for an add.
func (b *writeBuffer) use(table schema.TableID) error {
	return b.guard(func() error {
		b.open()
		b.set.findOrAdd(table)
		return nil
	})
}

// exceeds reports whether a write set of some size takes too much memory, alone or together with the others.
func (b *writeBuffer) exceeds(bytes int64) bool {
	return bytes > b.memory.limit || bytes >= b.charged+chargeBytes && b.charge(bytes) > 2*b.memory.limit
}

// charge sets the transaction's part of the memory. It returns the memory of all transactions, or zero if nothing has changed.
func (b *writeBuffer) charge(bytes int64) int64 {
	grown := bytes - b.charged
	if b.charged = bytes; grown == 0 {
		return 0
	}
	return b.memory.used.Add(grown)
}

// deleteRange adds a range tombstone. That hides only the rows of other transactions, so each earlier write in the range gets a tombstone.
func (b *writeBuffer) deleteRange(table schema.TableID, keys key.Range) error {
	keys = key.Range{From: slices.Clone(keys.From), To: slices.Clone(keys.To)}
	for rest, more := keys, true; more; {
		var own mvcc.Writes
		err := b.guard(func() (err error) {
			b.open()
			defer b.set.endScan()
			var piece key.Range
			own, piece, err = b.set.startScan(table).Excerpt(table, rest, false)
			rest, more = rest.Beyond(piece, false)
			return err
		})
		for w := range own.All() {
			if err == nil && !w.Deleted() {
				err = b.put(table, w.Key, nil)
			}
		}
		if err != nil {
			return err
		}
	}
	return b.guard(func() error {
		t := b.set.findOrAdd(table)
		t.deleted = append(t.deleted, mvcc.RangeTombstone{Keys: keys, Commit: mvcc.Latest})
		return nil
	})
}

// large reports whether the writes need a largeCommit, and how much memory the commit takes. A large commit reads a row at a time. Any
// other is in memory until it has been applied, and holds the writes that it reads back from disk twice.
func (b *writeBuffer) large() (large bool, bytes int64) {
	if b.set.spilledBytes+b.set.bytes > b.memory.limit {
		return true, int64(b.set.largestRow)
	}
	return false, b.set.bytes + 2*b.set.spilledBytes
}

// release must be called once.
func (b *writeBuffer) release() {
	if b.set != nil {
		b.charge(0)
		b.set.release()
	}
}

func (ws *writeSet) spilled() bool { return ws != nil && len(ws.runs) > 0 }

func (ws *writeSet) spill(ctx context.Context, folder *sortedrun.Folder) error {
	ws.cache()
	run, err := folder.Write(func(w *sortedrun.Writer) error {
		for _, t := range ws.tables {
			for v := range lsmcache.Sorted(key.Range{}, t.cache).Newest() {
				if err := w.Add(mvcc.Write{Table: t.table, Version: v}); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, t := range ws.tables {
		t.cache = new(lsmcache.Cache)
	}
	ws.bytes, ws.encodedBytes, ws.spilledBytes = 0, 0, ws.spilledBytes+ws.bytes
	return ws.addRun(ctx, folder, run)
}

// putOnDisk is put and spill for a large row, which it does not copy.
func (ws *writeSet) putOnDisk(ctx context.Context, folder *sortedrun.Folder, write mvcc.Write) error {
	if ws.cache(); ws.bytes > 0 {
		if err := ws.spill(ctx, folder); err != nil {
			return err
		}
	}
	run, err := folder.Write(func(w *sortedrun.Writer) error { return w.Add(write) })
	if err != nil {
		return err
	}
	ws.findOrAdd(write.Table)
	ws.spilledBytes, ws.largestRow = ws.spilledBytes+lsmcache.Footprint(write.Key, write.Row), max(ws.largestRow, len(write.Row))
	return ws.addRun(ctx, folder, run)
}

func (ws *writeSet) addRun(ctx context.Context, folder *sortedrun.Folder, run *sortedrun.Run) (err error) {
	ws.replaceNewest(0, run, 0)
	for err == nil && len(ws.runs) >= runsPerMerge && ws.levels[runsPerMerge-1] == ws.levels[0] {
		err = ws.mergeNewest(ctx, folder, runsPerMerge, false)
	}
	return err
}

func (ws *writeSet) mergeNewest(ctx context.Context, folder *sortedrun.Folder, count int, last bool) error {
	merged, err := folder.Merge(ctx, ws.runs[:count], last)
	if err == nil {
		ws.replaceNewest(count, merged, ws.levels[count-1]+1)
	}
	return err
}

func (ws *writeSet) replaceNewest(count int, run *sortedrun.Run, level int) {
	for _, old := range ws.runs[:count] {
		old.Release()
	}
	ws.runs, ws.levels = append([]*sortedrun.Run{run}, ws.runs[count:]...), append([]int{level}, ws.levels[count:]...)
}

// seal returns all the writes as one durable run.
func (ws *writeSet) seal(ctx context.Context, folder *sortedrun.Folder) (_ *sortedrun.Run, err error) {
	if ws.bytes > 0 {
		err = ws.spill(ctx, folder)
	}
	if err == nil && len(ws.runs) > 1 {
		err = ws.mergeNewest(ctx, folder, len(ws.runs), true)
	}
	if err != nil {
		return nil, err
	}
	return ws.runs[0], ws.runs[0].Sync()
}

// unspill brings the writes in the runs back into memory.
func (ws *writeSet) unspill() error {
	for _, run := range ws.runs {
		err := run.EachPart(0, func(part mvcc.Writes) error {
			for w := range part.All() {
				t := ws.find(w.Table)
				if _, newer := t.cache.Get(w.Key, mvcc.Latest); !newer {
					ws.put(t.table, w.Key, w.Row)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

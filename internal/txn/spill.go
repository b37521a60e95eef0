package txn

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/lsmcache"
)

func (ws *writeSet) spilled() bool { return ws != nil && len(ws.runs) > 0 }

// spill moves the writes in memory to a run.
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

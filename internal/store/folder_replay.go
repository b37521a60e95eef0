package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
)

// addsPerStep is how many replayed adds are folded between two checks of the budget.
const addsPerStep = 64

// spilledAdds has the adds that have outgrown their memory during a replay. A node that has been away may have any number of them, in no
// order, and can fold none before it has them all.
type spilledAdds struct {
	mu sync.Mutex
	// A key in these is the commit timestamp, big-endian, and then the row's key.
	runs []*sortedrun.Run
}

func (f *addFolder) spillUnlessBusy() error {
	if !f.spilled.mu.TryLock() {
		return nil
	}
	defer f.spilled.mu.Unlock()
	if !f.set.load().recovering {
		return nil
	}
	return f.spill()
}

func (f *addFolder) spill() (err error) {
	for table, q := range f.set.adds.queues() {
		err = cmp.Or(err, f.set.adds.take(q, mvcc.Latest-1, func(adds []mvcc.Version) error { return f.writeRun(table, adds) }))
	}
	return err
}

func (f *addFolder) writeRun(table schema.TableID, adds []mvcc.Version) error {
	for i, add := range adds {
		adds[i].Key = append(binary.BigEndian.AppendUint64(nil, uint64(add.Commit)), add.Key...)
	}
	slices.SortFunc(adds, mvcc.Compare)
	run, err := f.dir.log.Runs().Write(func(w *sortedrun.Writer) error {
		for _, add := range slices.CompactFunc(adds, func(a, b mvcc.Version) bool { return bytes.Equal(a.Key, b.Key) }) {
			if err := w.Add(mvcc.Write{Table: table, Version: add}); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		f.spilled.runs = append(f.spilled.runs, run)
	}
	return err
}

// finishReplay folds the adds through a timestamp up to which every commit has been replayed, and then calls recovered. Damage does
// not fail it: reads of those rows report that.
func (f *addFolder) finishReplay(ctx context.Context, through mvcc.Timestamp, recovered func()) (err error) {
	f.spilled.mu.Lock()
	defer f.spilled.mu.Unlock()
	var pass foldPass
	if len(f.spilled.runs) > 0 {
		if err = f.spill(); err == nil {
			err = f.foldSpilled(ctx, &pass, through)
		}
	}
	for table, q := range f.set.adds.queues() {
		if err == nil {
			err = f.set.adds.take(q, min(through, mvcc.Latest-1), func(adds []mvcc.Version) error { return f.foldInSteps(ctx, &pass, table, adds) })
		}
	}
	if err == nil {
		recovered()
	}
	return err
}

func (f *addFolder) foldInSteps(ctx context.Context, pass *foldPass, table schema.TableID, adds []mvcc.Version) error {
	for step := range slices.Chunk(adds, addsPerStep) {
		if err := f.budget.awaitCapacity(ctx); err != nil {
			return err
		}
		if err := f.fold(pass, table, step); err != nil {
			return err
		}
		f.budget.flushIfDue()
	}
	return nil
}

// foldSpilled folds the spilled adds through a timestamp, and makes the others pending again.
func (f *addFolder) foldSpilled(ctx context.Context, pass *foldPass, through mvcc.Timestamp) error {
	merged, err := f.dir.log.Runs().Merge(ctx, f.spilled.runs, false)
	if err != nil {
		return err
	}
	defer merged.Release()
	err = merged.EachPart(0, func(part mvcc.Writes) error {
		for w := range part.All() {
			if w.Commit, w.Key = mvcc.Timestamp(binary.BigEndian.Uint64(w.Key)), w.Key[8:]; w.Commit > through {
				f.set.adds.push(w.Table, w.Version)
			} else if err := f.foldInSteps(ctx, pass, w.Table, []mvcc.Version{w.Version}); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		for _, run := range f.spilled.runs {
			run.Release()
		}
		f.spilled.runs = nil
	}
	return err
}

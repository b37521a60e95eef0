package btree

import (
	"fmt"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// reopen does to the tree what a restart does.
func (w *world) reopen(*Edit) (*Tree, error) {
	var stored RangeChanges
	check.OK(w, codec.Decode(codec.Encode(w.tree.RangeChanges()), &stored))
	tree, err := w.forest.Decode(w.table, w.tree.Encode())
	return tree.WithRangeChanges(stored), err
}

func TestASnapshotIsReadRightOrRefusedAndAnOpenOneIsNeverRefused(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			const keys = 30
			w := newWorld(t, seed)
			var open []mvcc.Timestamp
			refusals := 0
			for range 25 {
				var batch versionList
				for range []int{3, 60}[w.rng.IntN(2)] {
					if w.rng.IntN(30) == 0 {
						open = append(open, w.now)
					}
					w.now++
					v := w.version(w.rng.IntN(1 + w.rng.IntN(keys)))
					if w.rng.IntN(3) == 0 {
						v.Row = nil
					}
					w.history[string(v.Key)], batch = append(w.history[string(v.Key)], v), append(batch, v)
				}
				slices.SortFunc(batch, mvcc.Compare)
				open = slices.DeleteFunc(open, func(mvcc.Timestamp) bool { return w.rng.IntN(8) == 0 })
				r := Retention{GCWatermark: slices.Min(append(open, w.now)), Gaps: mvcc.GapsBetween(open, w.now, 100), Complete: w.now}
				w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, batch, r) })
				switch w.rng.IntN(4) {
				case 0:
					w.edit(w.reopen)
				case 1:
					w.edit(func(e *Edit) (*Tree, error) {
						left, right, err := e.Cut(w.tree, w.version(w.rng.IntN(keys)).Key)
						check.OK(t, err)
						return e.Join(left, right)
					})
				case 2:
					w.edit(func(e *Edit) (*Tree, error) { return e.Compact(w.tree, r) })
					if versions := w.tree.root.rows + w.tree.root.dead; versions > int64(keys*(len(open)+1)) {
						t.Fatalf("%d keys have %d versions for %d snapshots", keys, versions, len(open))
					}
				}
				for snapshot := range w.now + 1 {
					if err := w.tree.CheckSnapshot(snapshot); err != nil {
						check.Is(t, err, errs.ErrSnapshotTooOld)
						check.Equal(t, snapshot == w.now || slices.Contains(open, snapshot) || w.tree.Plain(snapshot), false)
						if snapshot > r.GCWatermark {
							refusals++
						}
						continue
					}
					if !slices.Contains(open, snapshot) && w.rng.IntN(10) > 0 {
						continue
					}
					for k := range w.history {
						got, err := w.tree.Get([]byte(k), snapshot)
						check.OK(t, err)
						check.Equal(t, got.Encoded(w.table), w.seen(k, snapshot))
					}
				}
			}
			check.Equal(t, refusals > 0, true)
		})
	}
}

func TestATreeRemembersABoundedNumberOfGaps(t *testing.T) {
	w := newWorld(t, 2)
	for range mostPruned + 5 {
		w.now += 10
		older := w.version(1)
		w.now++
		r := Retention{Gaps: mvcc.Gaps{{From: older.Commit, To: w.now}}}
		w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, versionList{w.version(1), older}, r) })
	}
	check.Equal(t, len(w.tree.ranges.pruned), mostPruned)
	w.edit(func(e *Edit) (*Tree, error) { return e.Compact(w.tree, Retention{GCWatermark: w.now}) })
	check.Equal(t, len(w.tree.RangeChanges().Deleted), 0)
}

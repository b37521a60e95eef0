package btree

import (
	"fmt"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const fewKeys = 12

// heat gives a few keys many versions, of which the last may not yet be followed by every earlier commit.
func (w *world) heat() {
	var batch versionList
	for range []int{1, 5, 150}[w.rng.IntN(3)] {
		w.now++
		v := w.version([]int{3, 3, 4, 9, w.rng.IntN(fewKeys)}[w.rng.IntN(5)])
		if w.rng.IntN(4) == 0 {
			v.Row = nil
		}
		w.history[string(v.Key)], batch = append(w.history[string(v.Key)], v), append(batch, v)
	}
	slices.SortFunc(batch, mvcc.Compare)
	if w.rng.IntN(4) == 0 {
		w.watermark += mvcc.Timestamp(w.rng.IntN(int(w.now-w.watermark) + 1))
	}
	r := Retention{GCWatermark: w.watermark, Complete: w.now - mvcc.Timestamp(w.rng.IntN(len(batch)))}
	w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, batch, r) })
}

// nearKey returns a key, or a bound that lies where its history leaves may be.
func (w *world) nearKey() []byte {
	k := w.version(w.rng.IntN(fewKeys)).Key
	return [][]byte{k, key.Next(k), historyFirst(k, 0, w.now-mvcc.Timestamp(w.rng.IntN(50)))}[w.rng.IntN(3)]
}

// deleteRangeInThePast applies a range tombstone that the GC watermark has just passed.
func (w *world) deleteRangeInThePast(e *Edit) (*Tree, error) {
	w.watermark += mvcc.Timestamp(w.rng.IntN(int(w.now-w.watermark) + 1))
	t := mvcc.RangeTombstone{Keys: key.Range{From: w.nearKey(), To: w.nearKey()}, Commit: w.watermark}
	for k, versions := range w.history {
		w.history[k] = slices.DeleteFunc(versions, func(v mvcc.Version) bool { return mvcc.RangeTombstones{t}.Hide(v.Key, v.Commit, w.now) })
	}
	return e.DeleteRange(w.tree, mvcc.RangeTombstones{t}.Within(key.Range{}), w.watermark)
}

func (w *world) leaves(counts func(c *child) bool) (n int) {
	check.OK(w, w.tree.eachNode(func(c *child, leaf bool) error {
		if leaf && counts(c) {
			n++
		}
		return nil
	}))
	return n
}

func isHistory(c *child) bool { return c.history }

func TestHotKeysAreReadRightAtEverySnapshot(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w, historyLeaves := newWorld(t, seed), 0
			w.now = 100
			for range 50 {
				switch w.rng.IntN(10) {
				case 0:
					w.edit(func(e *Edit) (*Tree, error) { return e.Compact(w.tree, Retention{GCWatermark: w.watermark}) })
				case 1:
					w.edit(func(e *Edit) (*Tree, error) {
						bound := w.nearKey()
						left, right, err := e.Cut(w.tree, bound)
						check.OK(t, err)
						w.verify(left, key.Range{To: bound})
						w.verify(right, key.Range{From: bound})
						return e.Join(left, right)
					})
				case 2:
					w.edit([]func(*Edit) (*Tree, error){w.transfer, w.reopen, w.collect}[w.rng.IntN(3)])
				case 3:
					// A range tombstone lies above the tree's watermark.
					if w.now > w.watermark {
						w.watermark++
						w.edit(w.deleteRangeInThePast)
					}
				default:
					w.heat()
				}
				w.verify(w.tree, key.Range{})
				for range 5 {
					snapshot := w.watermark + mvcc.Timestamp(w.rng.IntN(int(w.now-w.watermark)+1))
					for k := range w.history {
						got, err := w.tree.Get([]byte(k), snapshot)
						check.OK(t, err)
						check.Equal(t, got.Encoded(w.table), w.seen(k, snapshot))
					}
				}
				historyLeaves += w.leaves(isHistory)
			}
			check.Equal(t, historyLeaves > 0, true)
			w.edit(func(e *Edit) (*Tree, error) { return e.Compact(w.tree, Retention{GCWatermark: w.now}) })
			check.Equal(t, w.tree.root.hot, false)
		})
	}
}

// fillOneKey writes a version of one key at each of the next timestamps, in several flushes.
func (w *world) fillOneKey(versions int) []byte {
	k := w.version(1).Key
	for range 10 {
		batch := make(versionList, versions/10)
		for i := range batch {
			w.now++
			batch[len(batch)-1-i] = w.version(1)
			w.history[string(k)] = append(w.history[string(k)], batch[len(batch)-1-i])
		}
		w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, batch, Retention{Complete: w.now}) })
	}
	return k
}

func TestNoLeafOfAHotKeyOutgrowsTheShape(t *testing.T) {
	w := newWorld(t, 4)
	w.fillOneKey(5000)
	check.Equal(t, w.leaves(func(c *child) bool { return c.rows+c.dead > int64(w.forest.shape.LeafRows) }), 0)
	w.now++
	blocks := w.written(func(e *Edit) (*Tree, error) {
		return e.Update(w.tree, versionList{w.version(1)}, Retention{Complete: w.now})
	})
	if most := 2 * (w.tree.height + 2); blocks > most {
		t.Errorf("one more version has written %d blocks, want at most %d", blocks, most)
	}
}

func TestHistoryLeavesBetweenTwoSnapshotsAreFreed(t *testing.T) {
	w := newWorld(t, 4)
	k := w.fillOneKey(5000)
	r := Retention{GCWatermark: 1000, Gaps: mvcc.GapsBetween([]mvcc.Timestamp{1000, 3000}, w.now, 10)}
	garbage, err := w.tree.FindGarbage(r, false, 1<<20)
	check.OK(t, err)
	w.edit(func(e *Edit) (*Tree, error) { return e.Collect(w.tree, garbage, r) })
	check.Equal(t, w.leaves(isHistory), 2)
	check.Equal(t, w.tree.CheckSnapshot(2000) != nil, true)
	for _, snapshot := range []mvcc.Timestamp{1000, 3000, w.now} {
		got, err := w.tree.Get(k, snapshot)
		check.OK(t, err)
		check.Equal(t, got.Encoded(w.table), w.seen(string(k), snapshot))
	}
}

func TestAScanSkipsLeavesWithNoLiveRow(t *testing.T) {
	w := newWorld(t, 0)
	w.load(2000)
	w.now++
	var deletes versionList
	for i := range 1990 {
		deletes = append(deletes, mvcc.Version{Key: w.version(i).Key, Commit: w.now})
	}
	w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, deletes, Retention{}) })
	for snapshot, want := range map[mvcc.Timestamp]bool{w.now - 1: false, w.now: true} {
		read := 0
		for rest, more := (key.Range{}), true; more; {
			span, err := w.tree.FirstSpan(rest, Scan{Snapshot: snapshot, SkipThrough: mvcc.Latest})
			if check.OK(t, err); span.HasLeaf() {
				read++
			}
			rest, more = rest.Beyond(span.Range, false)
		}
		check.Equal(t, read <= 10, want)
	}
}

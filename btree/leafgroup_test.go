package btree

import (
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// scanColumn returns one column of the rows in a range, by key, and counts the spans that were groups.
func (w *world) scanColumn(r key.Range, place int, scan Scan) (values map[string]string, groups int) {
	values, scan.Places, scan.SkipThrough = map[string]string{}, append([]int{place}, w.table.Key...), mvcc.Latest
	var cursor Cursor
	for more := true; more; {
		span, err := cursor.FirstSpan(w.tree, r, &scan)
		check.OK(w, err)
		l, err := span.LeafWith(scan.Places)
		check.OK(w, err)
		from, to := l.Rows(span.Range)
		b := vector.Batch{Len: l.Len, Live: l.VisibleIn(nil, from, to, scan.Snapshot)}
		for i := b.NextLive(0); i >= 0; i = b.NextLive(i + 1) {
			values[string(l.keyAt(i))] += l.Columns[place].Value(i).String()
		}
		if r, more = r.Beyond(span.Range, scan.Reverse); span.group != nil {
			groups++
		}
	}
	return values, groups
}

func TestGroupsOfLeavesAgreeWithTheirHistory(t *testing.T) {
	const amount, note = 2, 3
	for seed := range uint64(6) {
		w, groups := newWorld(t, seed), 0
		w.forest.shape, w.forest.pages.limit = Shape{LeafBytes: 1 << 10, LeafRows: 256, Fanout: 24}, []int64{1 << 30, 256 << 10}[seed/2%2]
		for range 12 {
			w.watermark = max(w.watermark, w.now-min(w.now, mvcc.Timestamp(w.rng.IntN(4))))
			w.write(150, func(int) int { return w.rng.IntN(keySpace) })
			if w.rng.IntN(3) == 0 {
				w.edit(w.reopen)
			}
			for round := range 3 * visitsToGather {
				r, place := key.Range{}, amount+w.rng.IntN(note-amount+1)
				if round > visitsToGather && w.rng.IntN(2) == 0 {
					r.From = w.version(w.rng.IntN(keySpace)).Key
				}
				snapshot := w.watermark + mvcc.Timestamp(w.rng.IntN(int(w.now-w.watermark)+1))
				want := map[string]string{}
				for k := range w.history {
					if data := w.seen(k, snapshot); data != nil && r.Contains([]byte(k)) {
						want[k] = w.table.Value(data, place).String()
					}
				}
				got, count := w.scanColumn(r, place, Scan{Snapshot: snapshot, Reverse: w.rng.IntN(2) == 0})
				check.Equal(t, got, want)
				groups += count
			}
		}
		if groups == 0 {
			t.Errorf("seed %d: no scan read a group", seed)
		}
	}
}

func TestGroupsLeaveTheCacheWithTheirBranch(t *testing.T) {
	w := newWorld(t, 2)
	w.forest.shape = Shape{LeafBytes: 1 << 10, LeafRows: 256, Fanout: 128}
	for range 4 {
		w.write(100, func(int) int { return w.rng.IntN(keySpace) })
	}
	var counts []bool
	for range visitsToGather + 1 {
		_, groups := w.scanColumn(key.Range{}, 2, Scan{Snapshot: w.now})
		counts = append(counts, groups > 0)
	}
	check.Equal(t, fmt.Sprint(counts), "[false false true true]")
	groups := *w.tree.root.page.branch.Load().groups.Load()
	w.write(1, func(int) int { return 0 })
	for _, g := range groups {
		check.Equal(t, g.page.bytes, 0)
	}
}

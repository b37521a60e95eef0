package btree

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestSomeColumnsOfALeafWithDeltasAgreeWithTheWholeLeaf(t *testing.T) {
	const rows, amount, note = 3000, 2, 3
	for seed := range uint64(4) {
		w := newWorld(t, seed)
		w.forest.shape, w.forest.pages.limit = Shape{LeafBytes: 1 << 20, LeafRows: 512, Fanout: 8}, 256<<10
		// One large write gives striped leaves, and many small ones plain leaves.
		for from, step := 0, []int{rows, 100}[seed/2]; from < rows; from += step {
			w.write(step, func(i int) int { return from + i })
		}
		merged := 0
		for round := range mvcc.Timestamp(3) {
			w.watermark = w.now - round%2
			w.write(40, func(int) int { return w.rng.IntN(rows + 50) })
			w.edit(w.reopen)
			for keys, more := (key.Range{}), true; more; {
				span, err := w.tree.FirstSpan(keys, Scan{Snapshot: w.now})
				check.OK(t, err)
				keys, more = keys.Beyond(span.Range, false)
				if !span.HasLeaf() || len(span.leaf.deltas) == 0 {
					continue
				}
				want, err := w.tree.readLeaf(span.leaf)
				check.OK(t, err)
				for _, place := range []int{amount, note} {
					got, err := span.LeafWith([]int{place})
					check.OK(t, err)
					check.Equal(t, got.Len, want.Len)
					if got.Columns[note].Len == 0 {
						merged++
					}
					for i := range want.Len {
						check.Equal(t, []any{got.keyAt(i), got.Commit(i), got.isDeleted(i), got.isOlder(i), got.Columns[place].Value(i).String()},
							[]any{want.keyAt(i), want.Commit(i), want.isDeleted(i), want.isOlder(i), want.Columns[place].Value(i).String()})
					}
				}
			}
		}
		if merged == 0 {
			t.Errorf("seed %d: no leaf was read in part", seed)
		}
	}
}

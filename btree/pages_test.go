package btree

import (
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAFlushLeavesAFullCacheWarm(t *testing.T) {
	const rows = 5000
	w := newWorld(t, 14)
	w.forest.shape = Shape{LeafBytes: 64 << 10, LeafRows: 128, Fanout: 64}
	w.load(rows)
	w.scan(w.tree, w.now, false)
	pages := &w.forest.pages
	// The little memory that is left is for the new root.
	pages.limit = pages.bytes.Load() * 8 / 7
	warm := pages.pages.Load()

	w.now++
	var batch versionList
	for i := rows / 2; i < rows; i += 20 {
		batch = append(batch, w.version(i))
	}
	slices.SortFunc(batch, mvcc.Compare)
	w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, batch, Retention{GCWatermark: w.now}) })
	check.Equal(t, pages.pages.Load(), warm)
	for _, v := range batch {
		got, err := w.tree.Get(v.Key, w.now)
		check.OK(t, err)
		check.Equal(t, got.Encoded(w.table), v.Row)
	}
	check.Equal(t, len(w.scan(w.tree, w.now, false)), rows)
}

func TestAReaderOfAnOldTreeLeavesNoLeafInTheCache(t *testing.T) {
	const rows = 1000
	w := newWorld(t, 15)
	w.forest.shape = Shape{LeafBytes: 64 << 10, LeafRows: 32, Fanout: 64}
	w.load(rows)
	old, pin := w.tree, w.forest.blocks.Pin()
	defer pin.Release()
	edit := w.forest.Edit(t.Context())
	check.OK(t, edit.Drop(old))
	_, err := edit.Prepare()
	check.OK(t, err)
	edit.Commit()
	check.Equal(t, len(w.scan(old, w.now, false)), rows)
	for _, p := range w.forest.pages.ring {
		check.Equal(t, p.leaf.Load() == nil, true)
	}
}

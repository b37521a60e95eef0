package btree

import (
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// leavesByKind counts the plain leaves and the striped ones.
func (w *world) leavesByKind() (counts [2]int) {
	check.OK(w, w.tree.eachNode(func(c *child, leaf bool) error {
		if c.striped {
			counts[1]++
		} else if leaf {
			counts[0]++
		}
		return nil
	}))
	return counts
}

// write writes some rows in one commit, and keeps their old versions.
func (w *world) write(rows int, number func(i int) int) {
	var batch versionList
	w.now++
	for i := range rows {
		v := w.version(number(i))
		if w.rng.IntN(10) == 0 {
			v.Row = nil
		}
		if old := w.history[string(v.Key)]; len(old) == 0 || old[len(old)-1].Commit < w.now {
			w.history[string(v.Key)], batch = append(old, v), append(batch, v)
		}
	}
	slices.SortFunc(batch, mvcc.Compare)
	w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, batch, Retention{GCWatermark: w.watermark}) })
}

func (w *world) compact(e *Edit) (*Tree, error) {
	return e.Compact(w.tree, Retention{GCWatermark: w.watermark})
}

// shortScan reads some keys in spans of a few rows.
func (w *world) shortScan(keys key.Range, snapshot mvcc.Timestamp, reverse bool) map[string][]byte {
	rows := map[string][]byte{}
	for more := true; more; {
		span, err := w.tree.FirstSpan(keys, Scan{Snapshot: snapshot, Reverse: reverse})
		check.OK(w, err)
		span.ShortenTo(1+w.rng.IntN(100), reverse)
		l, err := span.LeafIn(span.Range, nil)
		check.OK(w, err)
		from, to := l.Rows(span.Range)
		live := l.VisibleIn(nil, from, to, snapshot)
		for i := from; i < to; i++ {
			if live == nil || live.Has(i) {
				check.Equal(w, rows[string(l.keyAt(i))], nil)
				rows[string(l.keyAt(i))] = l.row(i).Encoded(w.table)
			}
		}
		keys, more = keys.Beyond(span.Range, reverse)
	}
	return rows
}

// verifyColumns checks that some columns of each leaf are the same when they are read without the others.
func (w *world) verifyColumns() {
	for rest, more := (key.Range{}), true; more; {
		span, err := w.tree.FirstSpan(rest, Scan{Snapshot: w.now})
		check.OK(w, err)
		whole, err := w.tree.readLeaf(span.leaf)
		check.OK(w, err)
		for range 3 {
			places := w.rng.Perm(len(w.table.Columns))[:1+w.rng.IntN(2)]
			l, err := span.LeafWith(places)
			check.OK(w, err)
			check.Equal(w, l.VisibleIn(nil, 0, l.Len, w.now-3), whole.VisibleIn(nil, 0, whole.Len, w.now-3))
			for i := range whole.Len * len(places) {
				if at, place := i/len(places), places[i%len(places)]; !vector.Same(&l.Columns[place], at, &whole.Columns[place], at) {
					w.Fatalf("row %d of column %d differs", at, place)
				}
			}
		}
		rest, more = rest.Beyond(span.Range, false)
	}
}

func TestStripesAgreeWithTheirHistory(t *testing.T) {
	const rows = 3000
	for seed := range uint64(4) {
		w := newWorld(t, seed)
		w.forest.shape, w.forest.pages.limit = Shape{LeafBytes: 1 << 20, LeafRows: 2048, Fanout: 8}, int64(seed/2)*64<<10
		w.write(rows, func(i int) int { return i })
		for round := range 12 {
			// The versions of a few keys come to fill whole stripes.
			for range 20 {
				w.write(5, func(i int) int { return []int{7, 1500, 1501, w.rng.IntN(rows), w.rng.IntN(rows)}[i] })
			}
			if round%2 == 0 {
				w.edit(w.compact)
			}
			check.Equal(t, w.leavesByKind()[0], 0)
			w.verify(w.tree, key.Range{})
			snapshot := mvcc.Timestamp(1 + w.rng.IntN(int(w.now)))
			keys, want := key.Range{From: w.version(w.rng.IntN(rows / 2)).Key}, map[string][]byte{}
			for k := range w.history {
				data := w.seen(k, snapshot)
				if data != nil && keys.Contains([]byte(k)) {
					want[k] = data
				}
				if len(w.history[k]) > 2 || w.rng.IntN(30) == 0 {
					got, err := w.tree.Get([]byte(k), snapshot)
					check.OK(t, err)
					check.Equal(t, got.Encoded(w.table), data)
				}
			}
			check.Equal(t, w.shortScan(keys, snapshot, round%4 < 2), want)
			w.verifyColumns()
		}
	}
}

func TestRandomWritesUndoStripesAndACompactionRestoresThem(t *testing.T) {
	const rows = 4 * 8192
	w := newWorld(t, 0)
	w.forest.shape, w.forest.pages.limit = DefaultShape, 1<<30
	w.load(rows)
	w.watermark = w.now
	check.Equal(t, w.leavesByKind()[0], 0)
	w.write(rows/2, func(int) int { return w.rng.IntN(rows) })
	check.Equal(t, w.leavesByKind()[1], 0)
	plain := w.leavesByKind()[0]
	w.watermark = w.now
	w.edit(w.compact)
	if counts := w.leavesByKind(); counts != [2]int{0, 4} {
		t.Errorf("%d plain leaves became %v", plain, counts)
	}
	check.Equal(t, w.written(w.compact), 0)
}

func TestAPointReadFetchesLittleOfAStripedLeaf(t *testing.T) {
	const rows, reads = 4 * 8192, 100
	w := newWorld(t, 0)
	w.forest.shape, w.forest.pages.limit = Shape{LeafBytes: 1 << 20, LeafRows: 8192, Fanout: 8}, 128<<10
	w.load(rows)
	before := w.forest.blocks.BytesRead()
	for range reads {
		got, err := w.tree.Get(w.version(w.rng.IntN(rows)).Key, w.now)
		check.OK(t, err)
		check.Equal(t, got.Exists(), true)
	}
	if bytes := (w.forest.blocks.BytesRead() - before) / reads; bytes > 6<<10 {
		t.Errorf("a read fetches %d bytes", bytes)
	}
}

func TestARepeatedScanOfMoreThanFitsKeepsAPartCached(t *testing.T) {
	w := newWorld(t, 0)
	w.forest.shape, w.forest.pages.limit = Shape{LeafBytes: 64 << 10, LeafRows: 128, Fanout: 128}, 1<<30
	w.load(100 * 128)
	scan := func() int64 {
		before := w.forest.blocks.BytesRead()
		w.scan(w.tree, w.now, false)
		return w.forest.blocks.BytesRead() - before
	}
	all, pages := scan(), &w.forest.pages
	half := pages.bytes.Load() / 2
	w.edit(func(*Edit) (*Tree, error) { return w.forest.Decode(w.table, w.tree.Encode()) })
	pages.evict(slices.Clone(pages.ring))
	pages.limit = half
	for run := range 5 {
		if bytes := scan(); run > 0 && bytes > all*2/3 {
			t.Errorf("run %d reads %d bytes of %d", run, bytes, all)
		}
	}
}

func TestPartsAndRanksReadLittleOfALeaf(t *testing.T) {
	const rows = 4 * 8192
	w := newWorld(t, 0)
	w.forest.shape, w.forest.pages.limit = Shape{LeafBytes: 4 << 20, LeafRows: rows, Fanout: 8}, 64<<10
	w.load(rows)
	span, err := w.tree.FirstSpan(key.Range{}, Scan{Snapshot: w.now})
	check.OK(t, err)
	before := w.forest.blocks.BytesRead()
	const parts = 2
	i := 0
	check.OK(t, span.EachPart(parts, 0.5, func(part Span) error {
		l, err := part.LeafIn(part.Range, nil)
		check.OK(t, err)
		from, to := l.Rows(part.Range)
		check.Equal(t, float64(parts*(to-from))/rows, span.PartsShare(parts))
		rank, err := w.tree.Rank(l.keyAt(from + 1))
		check.Equal(t, w.version(int(rank)).Key, l.keyAt(from+1))
		check.Equal(t, int(rank)*parts/rows, i)
		i++
		return err
	}))
	check.Equal(t, i, parts)
	if bytes := w.forest.blocks.BytesRead() - before; bytes > int64(span.leaf.ref.Length)/3 {
		t.Errorf("%d bytes of %d were read", bytes, span.leaf.ref.Length)
	}
}

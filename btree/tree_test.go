package btree

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// world is a tree beside the list of every version that went into it.
type world struct {
	*testing.T
	rng    *rand.Rand
	table  *row.Format
	forest *Forest
	tree   *Tree
	live   map[block.SegmentID]int64

	history        map[string][]mvcc.Version
	now, watermark mvcc.Timestamp
}

const keySpace = 600

func newWorld(t *testing.T, seed uint64) *world {
	keys := [][]string{{"id"}, {"name", "id"}}[seed%2]
	table, err := schema.New("t", []schema.Column{
		{Name: "id", Type: value.Type{Kind: value.Int64}},
		{Name: "name", Type: value.Type{Kind: value.String}},
		{Name: "amount", Type: value.Type{Kind: value.Float64}},
		{Name: "note", Type: value.Type{Kind: value.Bytes}},
	}, keys)
	check.OK(t, err)
	blocks, err := block.Open(vfs.NewMem(), "segments", nil, 16<<10)
	check.OK(t, err)
	w := &world{T: t, rng: rand.New(rand.NewPCG(seed, 0)), table: row.NewFormat(table), live: map[block.SegmentID]int64{}, history: map[string][]mvcc.Version{}}
	shape := Shape{LeafBytes: 512 << (seed % 5), LeafRows: 4 << (seed % 6), Fanout: 3 + int(seed%4)}
	w.forest = NewForest(blocks, shape, []int64{0, 20 << 10, 1 << 30}[seed%3])
	w.tree = w.forest.Empty(w.table)
	return w
}

func (w *world) version(n int) mvcc.Version {
	amount := value.OfFloat(float64(w.rng.IntN(1000)) / 4)
	if w.rng.IntN(8) == 0 {
		amount = value.Value{}
	}
	note := value.Value{Type: value.Type{Kind: value.Bytes}, Data: []byte(strings.Repeat("\xff", w.rng.IntN(3)*w.rng.IntN(30)) + "x")}
	data := w.table.Start(nil, 0)
	for i, v := range []value.Value{value.OfInt(int64(n*n - 500)), value.OfString(fmt.Sprint("a long prefix ", n%7)), amount, note} {
		data = w.table.Set(data, i, v)
	}
	return mvcc.Version{Key: w.table.AppendKey(nil, data), Commit: w.now, Row: data}
}

func (w *world) edit(change func(*Edit) (*Tree, error)) {
	w.Helper()
	e := w.forest.Edit(w.Context())
	tree, err := change(e)
	check.OK(w, err)
	live, err := e.Prepare()
	check.OK(w, err)
	for id, size := range live {
		w.live[id] = size
	}
	e.Commit()
	w.tree = tree
}

func (w *world) update() {
	var batch versionList
	first, spread, deletes := w.rng.IntN(keySpace), 1+w.rng.IntN(keySpace), w.rng.IntN(12)
	for range []int{1, 10, 400}[w.rng.IntN(3)] {
		w.now++
		v := w.version((first + w.rng.IntN(spread)) % keySpace)
		if w.rng.IntN(10) < deletes-3 {
			v.Row = nil
		}
		versions := append(w.history[string(v.Key)], v)
		w.history[string(v.Key)], batch = versions, append(batch, v)
		if again := versions[w.rng.IntN(len(versions))]; again.Commit > w.watermark {
			batch = append(batch, again)
		}
	}
	slices.SortFunc(batch, mvcc.Compare)
	w.watermark += mvcc.Timestamp(w.rng.IntN(2) * w.rng.IntN(int(w.now-w.watermark)+1))
	w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, batch, Retention{GCWatermark: w.watermark}) })
}

func (w *world) cutAndJoin(e *Edit) (*Tree, error) {
	k := w.version(w.rng.IntN(keySpace)).Key
	left, right, err := e.Cut(w.tree, k)
	check.OK(w, err)
	w.verify(left, key.Range{To: k})
	w.verify(right, key.Range{From: k})
	return e.Join(left, right)
}

func (w *world) collect(e *Edit) (*Tree, error) {
	garbage, err := w.tree.FindGarbage(Retention{GCWatermark: w.watermark}, w.rng.IntN(2) == 0, 8<<10)
	if err != nil || !garbage.Found() {
		return w.tree, err
	}
	return e.Collect(w.tree, garbage, Retention{GCWatermark: w.watermark})
}

func (w *world) transfer(e *Edit) (*Tree, error) {
	importer := e.Import(w.table)
	check.OK(w, w.tree.Export(importer.Add))
	check.OK(w, e.Drop(w.tree))
	return importer.Finish(w.tree.GCWatermark())
}

func (w *world) seen(k string, snapshot mvcc.Timestamp) (data []byte) {
	for _, v := range w.history[k] {
		if v.Commit <= snapshot {
			data = v.Row
		}
	}
	return data
}

// verify checks that a tree has exactly the keys in r, by point reads and by scans in both directions.
func (w *world) verify(tree *Tree, r key.Range) {
	var report CheckReport
	check.OK(w, errors.Join(tree.Check(w.Context(), r, &report), errors.Join(report.Damage...)))
	snapshot := w.watermark + mvcc.Timestamp(w.rng.IntN(int(w.now-w.watermark)+1))
	want := map[string][]byte{}
	for k := range w.history {
		if data := w.seen(k, snapshot); data != nil && r.Contains([]byte(k)) {
			want[k] = data
		}
	}
	for range 20 {
		k := w.version(w.rng.IntN(keySpace)).Key
		got, err := tree.Get(k, snapshot)
		check.OK(w, err)
		check.Equal(w, got.Encoded(w.table), want[string(k)])
	}
	check.Equal(w, w.scan(tree, snapshot, w.rng.IntN(2) == 0), want)
}

func (w *world) scan(tree *Tree, snapshot mvcc.Timestamp, reverse bool) map[string][]byte {
	rows := map[string][]byte{}
	for rest, more := (key.Range{}), true; more; {
		span, err := tree.FirstSpan(rest, Scan{Snapshot: snapshot, Reverse: reverse, SkipThrough: mvcc.Latest})
		check.OK(w, err)
		l, err := span.Leaf()
		check.OK(w, err)
		b := vector.Batch{Len: l.Len, Live: l.VisibleIn(nil, 0, l.Len, snapshot)}
		for i := b.NextLive(0); i >= 0; i = b.NextLive(i + 1) {
			if rows[string(l.keyAt(i))] != nil || !span.Range.Contains(l.keyAt(i)) {
				w.Fatalf("key %q is there twice, or outside its span", l.keyAt(i))
			}
			rows[string(l.keyAt(i))] = l.row(i).Encoded(l.table)
		}
		rest, more = rest.Beyond(span.Range, reverse)
	}
	return rows
}

func TestTreeAgreesWithItsHistory(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newWorld(t, seed)
			for range 60 {
				switch w.rng.IntN(12) {
				case 0:
					w.edit(func(e *Edit) (*Tree, error) { return e.Compact(w.tree, Retention{GCWatermark: w.watermark}) })
				case 1, 2:
					w.edit(w.cutAndJoin)
				case 3:
					w.edit(w.transfer)
				case 4:
					w.edit(func(e *Edit) (*Tree, error) { return e.Relocate(w.tree, w.forest.blocks.Sparse(0, 0)) })
				case 5:
					w.edit(func(*Edit) (*Tree, error) { return w.forest.Decode(w.table, w.tree.Encode()) })
				case 6:
					w.edit(w.collect)
				default:
					w.update()
				}
				w.verify(w.tree, key.Range{})
				if pages := &w.forest.pages; pages.bytes.Load() > pages.limit {
					t.Fatalf("the page cache holds %d bytes of %d", pages.bytes.Load(), pages.limit)
				}
			}
			w.watermark = w.now
			w.edit(func(e *Edit) (*Tree, error) { return e.Compact(w.tree, Retention{GCWatermark: w.watermark}) })
			check.Equal(t, w.tree.Rows(), int64(len(w.scan(w.tree, w.now, false))))
			check.Equal(t, w.tree.root.dirty, false)
			w.edit(func(e *Edit) (*Tree, error) { return nil, e.Drop(w.tree) })
			for id, size := range w.live {
				if size != 0 {
					t.Errorf("segment %d has %d live bytes after the drop", id, size)
				}
			}
		})
	}
}

func (w *world) load(rows int) {
	w.now++
	batch := make(versionList, rows)
	for i := range batch {
		batch[i] = w.version(i)
	}
	slices.SortFunc(batch, mvcc.Compare)
	w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, batch, Retention{GCWatermark: w.now}) })
}

func (w *world) written(change func(*Edit) (*Tree, error)) (blocks int) {
	old := map[block.Ref]bool{}
	visit := func(c *child, _ bool) error {
		for _, ref := range c.blocks() {
			if !old[ref] {
				blocks, old[ref] = blocks+1, true
			}
		}
		return nil
	}
	check.OK(w, w.tree.walk(&w.tree.root, w.tree.height, visit))
	blocks = 0
	w.edit(change)
	check.OK(w, w.tree.walk(&w.tree.root, w.tree.height, visit))
	return blocks
}

func TestSmallChangesWriteOnePath(t *testing.T) {
	w := newWorld(t, 4)
	w.load(20_000)
	path := w.tree.height + 2
	w.now++
	check.Equal(t, w.written(func(e *Edit) (*Tree, error) { return e.Update(w.tree, versionList{w.version(777)}, Retention{}) }), path)

	middle, err := w.tree.KeyAt(10_000)
	check.OK(t, err)
	if off := bytes.Compare(middle, w.version(9_990).Key) + bytes.Compare(middle, w.version(10_010).Key); off != 0 {
		t.Errorf("the middle key is %s", key.Format(w.table.Table, middle))
	}
	cut := w.written(func(e *Edit) (*Tree, error) {
		left, _, err := e.Cut(w.tree, middle)
		return left, err
	})
	if cut > path {
		t.Errorf("the left half has %d new blocks, and a path is %d", cut, path)
	}
}

func TestCheckFindsWhatChecksumsCannot(t *testing.T) {
	for want, spoil := range map[string]func(leaves []child){
		"out of order": func(leaves []child) { leaves[1].ref = leaves[2].ref },
		"miss a value": func(leaves []child) { leaves[0].stats = leaves[1].stats },
		"miscounts":    func(leaves []child) { leaves[1].rows++ },
		"first key":    func(leaves []child) { leaves[1], leaves[2] = leaves[2], leaves[1] },
		"newer than":   func(leaves []child) { leaves[1].newest = 0 },
		"its children": nil,
	} {
		w := newWorld(t, 0)
		w.forest.shape.LeafBytes = 64 << 10
		w.now++
		var batch versionList
		for i := range 12 {
			batch = append(batch, w.version(i))
		}
		w.edit(func(e *Edit) (*Tree, error) { return e.Update(w.tree, batch, Retention{}) })
		w.edit(func(e *Edit) (*Tree, error) {
			ed := e.on(w.tree)
			leaves, err := ed.open(&w.tree.root)
			check.OK(t, err)
			if spoil != nil {
				spoil(leaves)
			}
			return ed.finish(leaves, w.tree.height)
		})
		if spoil == nil {
			w.tree.root.rows++
		}
		var report CheckReport
		check.OK(t, w.tree.Check(t.Context(), key.Range{}, &report))
		check.Is(t, errors.Join(report.Damage...), errs.ErrCorrupt, want)
	}
}

package partition

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/lsmcache"
)

const keySpace = 200

// layers is a partition whose versions are dealt at random to its tree, its caches and staged runs, beside a list of them all.
type layers struct {
	*testing.T
	rng     *rand.Rand
	table   *row.Format
	forest  *btree.Forest
	runs    *sortedrun.Folder
	p       *Partition
	history []mvcc.Write
	private PrivateWrites
}

func (l *layers) key(id int) []byte { return key.Append(nil, value.OfInt(int64(id))) }

func (l *layers) keys() key.Range {
	from := l.rng.IntN(keySpace)
	return key.Range{From: l.key(from), To: l.key(from + 1 + l.rng.IntN(keySpace-from))}
}

// version returns a row whose second column tells it from all others, or sometimes a delete.
func (l *layers) version(commit mvcc.Timestamp) mvcc.Version {
	id := l.rng.IntN(keySpace)
	v := mvcc.Version{Key: l.key(id), Commit: commit}
	if l.rng.IntN(4) > 0 {
		v.Row = l.table.Set(l.table.Set(l.table.Start(nil, 0), 0, value.OfInt(int64(id))), 1, value.OfInt(int64(len(l.history))))
	}
	return v
}

func newLayers(t *testing.T, seed uint64, commits mvcc.Timestamp) *layers {
	integer := value.Type{Kind: value.Int64}
	table, err := schema.New("t", []schema.Column{{Name: "id", Type: integer}, {Name: "serial", Type: integer}}, []string{"id"})
	check.OK(t, err)
	files := vfs.NewMem()
	blocks, err := block.Open(files, "segments", nil, 1<<20)
	check.OK(t, err)
	runs := sortedrun.NewFolder(files, "segments")
	l := &layers{T: t, rng: rand.New(rand.NewPCG(seed, 0)), table: row.NewFormat(table), p: New(nil, key.Range{}, 0).WithNewCache()}
	flushed := new(lsmcache.Cache)
	for commit := mvcc.Timestamp(1); commit <= commits; commit++ {
		w := mvcc.Write{Table: table.ID, Version: l.version(commit)}
		switch choice := l.rng.IntN(100); {
		case choice < 1:
			w = mvcc.DeleteRange(table.ID, mvcc.RangeTombstone{Keys: l.keys(), Commit: commit})
			l.p.Caches[l.rng.IntN(2)].Apply(w)
		case choice < 3:
			run, err := runs.Write(func(writer *sortedrun.Writer) error { return writer.Add(w) })
			check.OK(t, err)
			l.p.Staged = append(l.p.Staged, StagedCommit{Run: run, Commit: commit})
		default:
			// Some versions arrive twice, in different layers.
			for range 1 + l.rng.IntN(2) {
				[]*lsmcache.Cache{flushed, flushed, l.p.Caches[0], l.p.Caches[1]}[l.rng.IntN(4)].Apply(w)
			}
		}
		l.history = append(l.history, w)
	}
	forest := btree.NewForest(blocks, btree.Shape{LeafBytes: 1 << 10, LeafRows: 4 << (seed % 4), Fanout: 4}, 1<<20)
	l.forest, l.runs = forest, runs
	edit := forest.Edit(t.Context())
	l.p.Tree, err = edit.Update(forest.Empty(l.table), lsmcache.Sorted(key.Range{}, flushed), btree.Retention{})
	check.OK(t, err)
	_, err = edit.Prepare()
	check.OK(t, err)
	edit.Commit()
	return l
}

// writePrivately gives the reader a range delete and then some writes of its own.
func (l *layers) writePrivately() {
	deleted := mvcc.RangeTombstone{Keys: l.keys(), Commit: mvcc.Latest}
	l.private = PrivateWrites{Cache: new(lsmcache.Cache), UpTo: 20, Deleted: mvcc.RangeTombstones{deleted}}
	l.history = append(l.history, mvcc.DeleteRange(l.table.ID, deleted))
	for number := mvcc.Timestamp(1); number <= 30; number++ {
		v := l.version(number)
		if l.private.Cache.Add(v); number <= l.private.UpTo {
			v.Commit = mvcc.Latest
			l.history = append(l.history, mvcc.Write{Version: v})
		}
	}
}

// want replays the history, and returns the serial numbers of the rows in a range, in key order.
func (l *layers) want(keys key.Range, snapshot mvcc.Timestamp) (serials []int64) {
	rows := map[string][]byte{}
	for _, w := range l.history {
		switch {
		case w.Commit > snapshot && w.Commit != mvcc.Latest:
		case w.Range != nil:
			maps.DeleteFunc(rows, func(k string, _ []byte) bool { return w.Range.Contains([]byte(k)) })
		default:
			rows[string(w.Key)] = w.Row
		}
	}
	for _, k := range slices.Sorted(maps.Keys(rows)) {
		if rows[k] != nil && keys.Contains([]byte(k)) {
			serials = append(serials, l.table.Value(rows[k], 1).Int)
		}
	}
	return serials
}

func (l *layers) scan(selection Selection, limit int) (serials []int64) {
	selection.View = l.table.Whole()
	rows := NewSource([]*Partition{l.p}, selection, nil).Scan(limit)
	defer rows.Close()
	check.OK(l, vector.EachRow(l.Context(), rows, func(b *vector.Batch, at int) (bool, error) {
		serials = append(serials, b.Columns[1].Int(at))
		return true, nil
	}))
	return serials
}

func TestGetFindsTheNewestVersionInWhicheverLayer(t *testing.T) {
	const commits = 600
	for seed := range uint64(10) {
		l := newLayers(t, seed, commits)
		for id := range keySpace {
			snapshot := mvcc.Timestamp(1 + l.rng.IntN(commits))
			found, err := l.p.Get(l.key(id), snapshot)
			check.OK(t, err)
			var got []int64
			if found.Exists() {
				got = append(got, l.table.Value(found.Encoded(l.table), 1).Int)
			}
			check.Equal(t, got, l.want(key.Only(l.key(id)), snapshot))
		}
	}
}

func TestScansAgreeWithAReplayOfTheWrites(t *testing.T) {
	const commits = 600
	for seed := range uint64(20) {
		l := newLayers(t, seed, commits)
		if seed%2 == 1 {
			l.writePrivately()
		}
		for range 40 {
			s := Selection{Range: l.keys(), Reverse: l.rng.IntN(2) == 0, Snapshot: mvcc.Timestamp(1 + l.rng.IntN(commits)), Private: l.private}
			want, limit := l.want(s.Range, s.Snapshot), l.rng.IntN(2)*l.rng.IntN(30)
			if s.Reverse {
				slices.Reverse(want)
			}
			if limit > 0 && limit < len(want) {
				want = want[:limit]
			}
			check.Equal(t, l.scan(s, limit), want)

			// Another node gets only an excerpt of the private writes, and must give the same rows.
			excerpt, covered, err := l.private.Excerpt(l.table.ID, s.Range, s.Reverse)
			check.OK(t, err)
			check.Equal(t, covered, s.Range)
			s.Private = PrivateWritesOf(excerpt)
			check.Equal(t, l.scan(s, limit), want)
		}
	}
}

func TestALockWaitsForItsHolderAlone(t *testing.T) {
	var locks Locks
	unlock, err := locks.Lock(t.Context(), 1)
	check.OK(t, err)
	other, _ := locks.TryLock(2)
	same, unlocked := locks.TryLock(1)
	check.Equal(t, [2]bool{other != nil, same != nil}, [2]bool{true, false})

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = locks.Lock(cancelled, 1)
	check.Is(t, err, context.Canceled)

	go unlock()
	<-unlocked
	_, err = locks.Lock(cancelled, 1)
	check.OK(t, err)
}

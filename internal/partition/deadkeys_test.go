package partition

import (
	"cmp"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/lsmcache"
)

func (l *layers) now() mvcc.Timestamp { return mvcc.Timestamp(len(l.history)) }

// next returns the next commit's version of a row.
func (l *layers) next(id int, live bool) mvcc.Write {
	v := mvcc.Version{Key: l.key(id), Commit: l.now() + 1}
	if live {
		v.Row = l.table.Set(l.table.Set(l.table.Start(nil, 0), 0, value.OfInt(int64(id))), 1, value.OfInt(int64(v.Commit)))
	}
	return mvcc.Write{Table: l.table.ID, Version: v}
}

func (l *layers) commit(w mvcc.Write) {
	l.p.Caches[0].Apply(w)
	l.history = append(l.history, w)
}

// flush merges the caches behind the first into the tree, and keeps every version.
func (l *layers) flush() {
	edit := l.forest.Edit(l.Context())
	tree := l.p.Tree.WithRangeTombstones(lsmcache.RangeTombstones(key.Range{}, mvcc.Latest, l.p.Caches[1:]...))
	tree, err := edit.Update(tree, lsmcache.Sorted(key.Range{}, l.p.Caches[1:]...), btree.Retention{})
	check.OK(l, err)
	_, err = edit.Prepare()
	check.OK(l, err)
	// The edit is not committed, so that the old trees stay readable.
	l.p = l.p.WithTree(tree)
	l.p.Caches = l.p.Caches[:1]
}

// stage commits a delete as a sorted run, and returns the function that absorbs it.
func (l *layers) stage(id int) (absorb func()) {
	w := l.next(id, false)
	run, err := l.runs.Write(func(writer *sortedrun.Writer) error { return writer.Add(w) })
	check.OK(l, err)
	l.p, l.history = l.p.WithTree(l.p.Tree), append(l.history, w)
	l.p.Staged = []StagedCommit{{run, w.Commit}}
	return func() {
		l.p = l.p.WithTree(l.p.Tree)
		l.p.Caches[0].Apply(w)
		l.p.Staged = nil
	}
}

// checkScan reads a partition that has every commit through a snapshot.
func (l *layers) checkScan(p *Partition, snapshot mvcc.Timestamp) {
	s := Selection{Range: []key.Range{{}, l.keys()}[l.rng.IntN(2)], Reverse: l.rng.IntN(3) == 0, Snapshot: snapshot, Private: l.private}
	want, limit := l.want(s.Range, snapshot), l.rng.IntN(4)
	if s.Reverse {
		slices.Reverse(want)
	}
	if limit > 0 && limit < len(want) {
		want = want[:limit]
	}
	current := l.p
	l.p = p
	check.Equal(l, l.scan(s, limit), want)
	if least := int64(l.rng.IntN(2) * l.rng.IntN(len(l.history)+1)); l.rng.IntN(2) == 0 {
		got, _ := l.query(s, least)
		check.Equal(l, got, atLeast(l.want(s.Range, snapshot), least))
	}
	l.p = current
}

func atLeast(serials []int64, least int64) []int64 {
	return slices.Sorted(slices.Values(slices.DeleteFunc(serials, func(serial int64) bool { return serial < least })))
}

// query reads morsels as a query with a filter does. It returns the serial numbers from least on, and the dead versions that it has passed.
func (l *layers) query(s Selection, least int64) (serials []int64, passed int) {
	s.View = l.table.Whole()
	source := NewSource([]*Partition{l.p}, s, nil)
	defer source.Close()
	for {
		m, err := source.Next(nil, func(stats vector.Summary) bool { return stats.Column(1).Max.Int >= least }, nil)
		if check.OK(l, err); m == nil {
			return atLeast(serials, least), source.skipper.passed
		}
		newer := vector.NewBatch(l.table.Columns)
		leaf, err := m.Read([]int{1}, newer)
		check.OK(l, err)
		for _, b := range []*vector.Batch{cmp.Or(leaf, new(vector.Batch)), newer} {
			for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
				serials = append(serials, b.Columns[1].Int(at))
			}
		}
	}
}

func TestAQueryDoesNotPassTheDeadRowsAgain(t *testing.T) {
	const jobs, left = 3000, 10
	l := newLayers(t, 3, 0)
	for id := range jobs {
		if l.commit(l.next(id, true)); id == jobs/2 {
			l.p = l.p.WithNewCache()
			l.flush()
		}
	}
	for id := range jobs - left {
		l.commit(l.next(id, false))
	}
	var passed int
	for range 12 {
		var serials []int64
		serials, passed = l.query(Selection{Snapshot: l.now()}, 0)
		check.Equal(t, len(serials), left)
	}
	check.Equal(t, passed <= firstTake, true)
}

func TestNotesOfDeadKeysNeverHideARow(t *testing.T) {
	for seed := range uint64(8) {
		l, noted := newLayers(t, seed, 0), 0
		type moment struct {
			p        *Partition
			snapshot mvcc.Timestamp
		}
		var moments []moment
		read := func() {
			moments = append(moments, moment{l.p, l.now()})
			l.checkScan(l.p, l.now())
			// A reader may lag with its snapshot alone, or with its partition too.
			earlier := moments[len(moments)-1-l.rng.IntN(min(len(moments), 1<<l.rng.IntN(7)))]
			l.checkScan([]*Partition{l.p, earlier.p}[l.rng.IntN(2)], earlier.snapshot)
		}
		for range 250 {
			switch choice, from := l.rng.IntN(40), l.rng.IntN(keySpace); {
			case choice == 0:
				l.p = l.p.WithNewCache()
			case choice == 1:
				l.flush()
			case choice == 2:
				l.commit(mvcc.DeleteRange(l.table.ID, mvcc.RangeTombstone{Keys: l.keys(), Commit: l.now() + 1}))
			case choice == 3:
				absorb := l.stage(from)
				read()
				absorb()
			case choice < 9:
				for id := from; id < min(from+60, keySpace); id++ {
					l.commit(l.next(id, choice == 4))
				}
			default:
				l.commit(l.next(from, choice < 20))
			}
			if read(); l.p.hasNotes() {
				noted++
			}
		}
		check.Equal(t, noted > 100, true)
	}
}

func TestPrivateNotesNeverHideARowOrReachOtherReaders(t *testing.T) {
	for seed := range uint64(8) {
		l := newLayers(t, seed, 300)
		committed, own := l.history, PrivateWrites{Cache: new(lsmcache.Cache), Notes: new(PrivateNotes)}
		for range 150 {
			from, many := l.rng.IntN(keySpace), l.rng.IntN(10) == 0
			for id := from; id < keySpace && (id == from || many && id < from+40); id++ {
				w := l.next(id, !many && l.rng.IntN(2) == 0)
				own.UpTo++
				own.Cache.Add(mvcc.Version{Key: w.Key, Commit: own.UpTo, Row: w.Row})
				w.Commit = mvcc.Latest
				l.history = append(l.history, w)
			}
			l.private = own
			l.checkScan(l.p, 300)
			all := l.history
			l.history, l.private = committed, PrivateWrites{}
			l.checkScan(l.p, 300)
			l.history = all
		}
		check.Equal(t, own.Notes.last.Load() != nil, true)
	}
}

// deadBeforeHead returns the number of dead versions that a scan passes on its way to the first row.
func (l *layers) deadBeforeHead(s Selection) int {
	s.View = l.table.Whole()
	source := NewSource([]*Partition{l.p}, s, nil)
	rows := source.Scan(1)
	defer rows.Close()
	b, err := rows.Next()
	check.OK(l, err)
	check.Equal(l, b.Rows(), 1)
	return source.skipper.passed
}

func TestTheHeadOfAQueueIsFoundWithoutPassingTheDeadRowsAgain(t *testing.T) {
	const jobs = 3000
	for _, reverse := range []bool{false, true} {
		for _, private := range []bool{false, true} {
			l, passed := newLayers(t, 3, 0), 0
			for id := range jobs {
				if l.commit(l.next(id, true)); id == jobs/2 {
					l.p = l.p.WithNewCache()
					l.flush()
				}
			}
			s := Selection{Reverse: reverse}
			if private {
				s.Private = PrivateWrites{Cache: new(lsmcache.Cache), Notes: new(PrivateNotes)}
			}
			for taken := range jobs - 1 {
				w := l.next(map[bool]int{false: taken, true: jobs - 1 - taken}[reverse], false)
				if private {
					s.Private.UpTo++
					s.Private.Cache.Add(mvcc.Version{Key: w.Key, Commit: s.Private.UpTo})
				} else {
					l.commit(w)
				}
				s.Snapshot = l.now()
				passed += l.deadBeforeHead(s)
			}
			if passed > 2*jobs {
				t.Errorf("reverse %v, private %v: taking %d jobs has passed %d dead versions", reverse, private, jobs, passed)
			}
		}
	}
}

package lsmcache

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func versionOf(n int, commit mvcc.Timestamp) mvcc.Version {
	// Half of the keys share their head, and some rows are tombstones or larger than a chunk.
	k := fmt.Appendf(nil, "%s%d", []string{"", "same head"}[n%2], n)
	size := n % 5 * int(commit%7)
	if n == 33 {
		size = largestChunkBytes
	}
	return mvcc.Version{Key: k, Commit: commit, Row: bytes.Repeat([]byte{byte(commit)}, size)}
}

func TestVersionsInAnyOrderAndMoreThanOnce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var c Cache
	var all []mvcc.Version
	for range 40 {
		for range 50 {
			v := versionOf(rng.IntN(200), 1+mvcc.Timestamp(rng.IntN(20)))
			at, present := slices.BinarySearchFunc(all, v, mvcc.Compare)
			if check.Equal(t, c.Add(v) == 0, present); !present {
				all = slices.Insert(all, at, v)
			}
		}
		r := key.Range{From: versionOf(rng.IntN(200), 0).Key[:rng.IntN(2)], To: versionOf(rng.IntN(200), 0).Key}
		snapshot, limit := mvcc.Timestamp(rng.IntN(22)), 1+rng.IntN(150)
		var inRange, seen []mvcc.Version
		for _, v := range all {
			if !r.Contains(v.Key) {
				continue
			}
			if inRange = append(inRange, v); v.Commit <= snapshot && (seen == nil || !bytes.Equal(seen[len(seen)-1].Key, v.Key)) {
				seen = append(seen, v)
				got, _ := c.Get(v.Key, snapshot)
				check.Equal(t, got, v)
			}
		}
		run := Sorted(r, &c)
		check.Equal(t, run.Len(), len(inRange))
		for i, v := range inRange {
			check.Equal(t, run.At(i), v)
		}
		for _, reverse := range []bool{false, true} {
			check.Equal(t, c.Collect(nil, r, reverse, snapshot, limit), seen[:min(limit, len(seen))])
			slices.Reverse(seen)
		}
	}
	check.Equal(t, [2]mvcc.Timestamp{c.Oldest(), c.Newest()}, [2]mvcc.Timestamp{1, 20})
}

func TestASmallShareOfACacheIsSortedWithoutAPassOverIt(t *testing.T) {
	var c Cache
	for _, n := range rand.New(rand.NewPCG(1, 2)).Perm(20000) {
		c.Add(mvcc.Version{Key: fmt.Appendf(nil, "%05d", n/2), Commit: mvcc.Timestamp(1 + n%2)})
	}
	run := Sorted(key.Range{From: []byte("00500"), To: []byte("00510")}, &c)
	check.Equal(t, run.Len(), 20)
	for i := range run.Len() {
		check.Equal(t, fmt.Sprintf("%s@%d", run.At(i).Key, run.At(i).Commit), fmt.Sprintf("%05d@%d", 500+i/2, 2-i%2))
	}
	check.Equal(t, cap(run.items) < 100, true)
}

func TestReadersSeeWhatWasAddedWhileTheTableGrows(t *testing.T) {
	const count = 5000
	var c Cache
	var added atomic.Int64
	var readers sync.WaitGroup
	for range 2 {
		readers.Go(func() {
			for n := 0; n < count; n = int(added.Load()) {
				snapshot := mvcc.Timestamp(n)
				_, found := c.Get(versionOf(n, 0).Key, snapshot)
				if scanned := len(c.Collect(nil, key.Range{}, false, snapshot, count)); found != (n > 0) || scanned != n {
					t.Errorf("at %d: found is %v, and a scan has %d", n, found, scanned)
					return
				}
			}
		})
	}
	for n := 1; n <= count; n++ {
		c.Add(versionOf(n, mvcc.Timestamp(n)))
		added.Store(int64(n))
	}
	readers.Wait()
}

func TestManyKeysOfEveryShapeAreOrdered(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	var caches [2]Cache
	var all []mvcc.Version
	for n := range 30_000 {
		// Keys differ early, late, or only in their number of zero bytes. Some have several numbers.
		k := bytes.Repeat([]byte{byte(rng.IntN(2))}, []int{0, 7, 8, 20, 2 * deepestHead}[rng.IntN(5)])
		for range rng.IntN(2) * rng.IntN(12) {
			k = binary.BigEndian.AppendUint64(k, 1<<63+rng.Uint64N(3)<<(rng.IntN(3)*30))
		}
		for range rng.IntN(4) {
			k = append(k, byte(rng.IntN(1+n%256)))
		}
		all = append(all, mvcc.Version{Key: k, Commit: mvcc.Timestamp(1 + n), Row: []byte{1}})
		if caches[n%2].Add(all[n]); rng.IntN(1+n/100) == 0 {
			// It leaves the order in several levels.
			caches[0].Collect(nil, key.Range{}, false, mvcc.Latest, 1)
		}
	}
	slices.SortFunc(all, mvcc.Compare)
	run := Sorted(key.Range{}, &caches[0], &caches[1])
	check.Equal(t, run.Len(), len(all))
	for i, v := range all {
		check.Equal(t, run.At(i).Commit, v.Commit)
	}
	newest := slices.Collect(Sorted(key.Range{}, &caches[0]).Newest())
	for range 200 {
		from := rng.IntN(len(newest) - 50)
		r, want := key.Range{From: newest[from].Key, To: newest[from+50].Key}, slices.Clone(newest[from:from+50])
		check.Equal(t, caches[0].Collect(nil, r, false, mvcc.Latest, 30), want[:30])
		slices.Reverse(want)
		check.Equal(t, caches[0].Collect(nil, r, true, mvcc.Latest, 60), want)
	}
}

func TestAnyVersionOfALongChainIsFound(t *testing.T) {
	const versions = 3000
	rng, k := rand.New(rand.NewPCG(5, 6)), []byte("hot")
	var c Cache
	var commits []mvcc.Timestamp
	for _, n := range rng.Perm(versions) {
		commit := mvcc.Timestamp(2 + 2*n)
		check.Equal(t, [2]bool{c.Add(mvcc.Version{Key: k, Commit: commit}) > 0, c.Add(mvcc.Version{Key: k, Commit: commit}) > 0}, [2]bool{true, false})
		at, _ := slices.BinarySearch(commits, commit)
		commits = slices.Insert(commits, at, commit)

		snapshot, want := mvcc.Timestamp(rng.IntN(2*versions)), mvcc.Timestamp(0)
		seen, _ := slices.BinarySearch(commits, snapshot+1)
		if seen > 0 {
			want = commits[seen-1]
		}
		got, _ := c.Get(k, snapshot)
		check.Equal(t, got.Commit, want)
		if n%50 == 0 {
			check.Equal(t, len(slices.Collect(c.Above(k, snapshot))), len(commits)-seen)
		}
	}
}

func TestSinceHasEveryLaterVersionAndFewOthers(t *testing.T) {
	const versions, disorder = 2000, 8
	rng := rand.New(rand.NewPCG(7, 8))
	var c Cache
	for n := range versions {
		c.Add(versionOf(n%300, mvcc.Timestamp(1+n^(disorder-1))))
	}
	for range 100 {
		after := mvcc.Timestamp(rng.IntN(versions + 10))
		later, want := 0, 0
		for n := range versions {
			if mvcc.Timestamp(1+n^(disorder-1)) > after {
				want++
			}
		}
		for v := range c.Since(after).All() {
			if v.Commit > after {
				later++
			}
		}
		check.Equal(t, later, want)
		check.Equal(t, c.Since(after).Len() <= want+versionsPerCheckpoint+2*disorder, true)
	}
}

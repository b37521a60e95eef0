package conflict

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

func claimOf(txn uint64, snapshot mvcc.Timestamp, keys ...string) Claim {
	c := Claim{Txn: ID{Node: 1, Number: txn}, Snapshot: snapshot}
	for _, k := range keys {
		c.Keys = c.Keys.Append(lock.KeySpan(1, []byte(k)))
	}
	return c
}

func TestConflicts(t *testing.T) {
	c := NewManager(1 << 20)
	c.floor = 10
	passes, onA, tooOld := (*Conflict)(nil), &Conflict{Table: 1, Key: []byte("a")}, &Conflict{}
	check.Equal(t, c.Claim(claimOf(1, 9, "a")), tooOld)
	check.Equal(t, c.Claim(claimOf(1, 10, "a")), passes)
	check.Equal(t, c.Claim(claimOf(2, 10, "b", "a")), onA)
	check.Equal(t, c.Commit(claimOf(3, mvcc.Latest, "a").at(11)), onA)
	// The refused claim left b free, and a key that was only claimed counts as written.
	check.Equal(t, c.Commit(claimOf(1, 10, "b").at(12)), passes)
	check.Equal(t, c.Commit(claimOf(4, 11, "a").at(13)), onA)
	check.Equal(t, c.Commit(claimOf(5, 12, "a").at(14)), passes)

	c.Forget(13)
	check.Equal(t, c.Claim(claimOf(6, 13, "a")), onA)
	c.Forget(14)
	check.Equal(t, c.Claim(claimOf(6, 13, "a")), tooOld)
	check.Equal(t, len(c.commits)+len(c.writers)+len(c.claimsOf), 0)
}

func TestConflictMemoryIsBoundedByKeepingRanges(t *testing.T) {
	c := NewManager(64 << 10)
	const commits = 10_000
	for ts := mvcc.Timestamp(1); ts <= commits; ts++ {
		check.Equal(t, c.Commit(claimOf(0, ts-1, fmt.Sprint(ts)).at(ts)), nil)
	}
	check.Equal(t, len(c.commits), generations)
	check.Equal(t, c.Claim(claimOf(1, 0, "1")), &Conflict{Table: 1, Key: []byte("1"), ByRange: true})
	check.Equal(t, c.Claim(claimOf(1, 0, "elsewhere")), nil)
	check.Equal(t, c.Claim(claimOf(1, commits-100, "1")), nil)
}

func TestFences(t *testing.T) {
	c := NewManager(1 << 20)
	bounds := func(from, to string) Bounds { return Bounds{1: {From: []byte(from), To: []byte(to)}} }
	among := func(k string) *Conflict { return &Conflict{Table: 1, Key: []byte(k), ByRange: true} }
	check.Equal(t, c.Commit(claimOf(1, 0, "c").at(10)), nil)
	check.Equal(t, c.Commit(claimOf(2, 10, "a", "e").at(11)), nil)
	check.Equal(t, c.Claim(claimOf(3, 11, "d", "z")), nil)
	check.Equal(t, c.Claim(claimOf(4, 10, "f")), nil)

	check.Equal(t, c.Fence(Fence{Txn: ID{Node: 1, Number: 4}, Snapshot: 10, Bounds: bounds("b", "m")}), Fenced{Suspects: claimOf(0, 0, "d", "e").Keys})
	check.Equal(t, c.Commit(claimOf(5, mvcc.Latest, "g").at(12)), among("g"))
	check.Equal(t, c.Fence(Fence{Txn: ID{Node: 1, Number: 6}, Snapshot: 11, Bounds: bounds("k", "p")}), Fenced{Conflict: among("k")})
	check.Equal(t, c.Commit(claimOf(4, 10).at(13)), nil)

	check.Equal(t, c.Claim(claimOf(7, 12, "g")), among("g"))
	check.Equal(t, c.Claim(claimOf(7, 12, "m")), nil)
	check.Equal(t, c.Claim(claimOf(8, 13, "g")), nil)
	c.Forget(13)
	check.Equal(t, len(c.rangeCommits)+len(c.fences), 0)
	check.Equal(t, c.Fence(Fence{Txn: ID{Node: 1, Number: 9}, Snapshot: 12, Bounds: bounds("x", "y")}), Fenced{Conflict: &Conflict{}})
}

func TestCommitsThatNoCheckHasNeededStillConflict(t *testing.T) {
	c := NewManager(64 << 20)
	const commits = 10_000
	for ts := mvcc.Timestamp(1); ts <= commits; ts++ {
		check.Equal(t, c.Commit(claimOf(0, mvcc.Latest, fmt.Sprint(ts)).at(ts)), nil)
	}
	parts := len(c.unindexed)
	c.Forget(commits / 2)
	check.Equal(t, len(c.commits) == 0 && len(c.unindexed) < parts, true)
	check.Equal(t, c.Claim(claimOf(1, 0, "1")), &Conflict{})
	check.Equal(t, c.Claim(claimOf(1, commits/2, "5000")), nil)
	check.Equal(t, c.Claim(claimOf(2, commits/2, "5001")), &Conflict{Table: 1, Key: []byte("5001")})
}

func (c Claim) at(commit mvcc.Timestamp) Claim {
	c.Commit = commit
	return c
}

func TestCommitsMayArriveOutOfOrder(t *testing.T) {
	c := NewManager(1 << 20)
	onA := &Conflict{Table: 1, Key: []byte("a")}
	check.Equal(t, c.Commit(claimOf(0, 5, "a").at(12)), nil)
	check.Equal(t, c.Commit(claimOf(0, 5, "b").at(10)), nil)
	// It would lie between what the first has read and what that has written.
	check.Equal(t, c.Commit(claimOf(0, mvcc.Latest, "a").at(11)), onA)
	check.Equal(t, c.Commit(claimOf(0, mvcc.Latest, "c").at(9)), nil)
	check.Equal(t, c.Commit(claimOf(0, 11, "a").at(13)), onA)
	check.Equal(t, c.Commit(claimOf(0, mvcc.Latest, "a").at(14)), nil)
}

func TestARetractedCommitIsInNobodysWay(t *testing.T) {
	c := NewManager(1 << 20)
	rangeDelete := func(snapshot mvcc.Timestamp, from, to string) Claim {
		keys := key.Range{From: []byte(from), To: []byte(to)}
		return Claim{Snapshot: snapshot, Keys: lock.Spans(nil).Append(lock.Span{Table: 1, Range: &keys})}
	}
	check.Equal(t, c.Commit(claimOf(0, 0, "a").at(10)), nil)
	check.Equal(t, c.Commit(claimOf(0, 10, "a", "b").at(11)), nil)
	check.Equal(t, c.Commit(rangeDelete(10, "x", "z").at(12)), nil)
	c.Retract(11)
	c.Retract(12)

	// What it had hidden still counts.
	check.Equal(t, c.Claim(claimOf(1, 9, "a")), &Conflict{Table: 1, Key: []byte("a")})
	check.Equal(t, c.Fence(Fence{Txn: ID{Node: 1, Number: 1}, Snapshot: 9, Bounds: Bounds{1: {}}}), Fenced{Suspects: claimOf(0, 0, "a").Keys})
	c.Release(ID{Node: 1, Number: 1})
	check.Equal(t, c.Commit(rangeDelete(9, "b", "c").at(13)), nil)
	check.Equal(t, c.Claim(claimOf(2, 10, "a", "y")), nil)
	c.Forget(13)
	check.Equal(t, len(c.retracted), 0)
}

// Old and new snapshots send the keys by turns to the generations and to the unindexed lists.
func TestCommitsAgreeWithAMapOfLastCommits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	c, last := NewManager(256<<10), map[string]mvcc.Timestamp{}
	const oldest = 300
	for ts := mvcc.Timestamp(oldest + 1); ts < 20_000; ts++ {
		k, snapshot := fmt.Sprint(random.IntN(1000)), ts-1
		if random.IntN(4) == 0 {
			snapshot -= mvcc.Timestamp(random.IntN(oldest))
		}
		passed := c.Commit(claimOf(0, snapshot, k).at(ts)) == nil
		check.Equal(t, passed, last[k] <= snapshot)
		if passed && random.IntN(10) == 0 {
			c.Retract(ts)
		} else if passed {
			last[k] = ts
		}
		c.Forget(ts - oldest)
	}
}

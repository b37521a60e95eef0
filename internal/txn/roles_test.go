package txn

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi/internal/check"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
)

func TestTheSnapshotFollowsTheGapFreePrefix(t *testing.T) {
	s := NewSnapshotServer(View{Snapshot: 10})
	var snapshots []mvcc.Timestamp
	for _, heard := range []mvcc.Timestamp{11, 15, 12, 14, 13, 12} {
		s.Finish(Range{heard - 1, heard}, layout.Revision(heard))
		snapshots = append(snapshots, s.View().Snapshot)
	}
	check.Equal(t, snapshots, []mvcc.Timestamp{11, 11, 12, 12, 15, 15})
	check.Equal(t, s.View().Revision, 15)
	check.Equal(t, len(s.ahead), 0)
}

type ceiling struct {
	saved mvcc.Timestamp
	err   error
}

func (c *ceiling) Ceiling() mvcc.Timestamp { return c.saved }

func (c *ceiling) SaveCeiling(t mvcc.Timestamp) error {
	if c.err == nil {
		c.saved = t
	}
	return c.err
}

func TestTimestampsNeverGoBack(t *testing.T) {
	disk := new(ceiling)
	s := NewSequencer(disk.saved, disk.SaveCeiling)
	take := func(count int, now mvcc.Timestamp) Range {
		r, err := s.Take(count, now)
		check.OK(t, err)
		return r
	}
	check.Equal(t, take(3, 1000), Range{0, 1002})
	check.Equal(t, take(1, 500), Range{1002, 1003})

	s = NewSequencer(disk.saved, disk.SaveCeiling)
	disk.err = errors.New("full")
	_, err := s.Take(1, 500)
	check.Is(t, err, disk.err)
	disk.err = nil
	last := take(1, 500).Last
	check.Equal(t, last > 1003, true)
	check.OK(t, s.Close())
	check.Equal(t, disk.saved, last)
}

func claimOf(txn uint64, snapshot mvcc.Timestamp, keys ...string) Claim {
	c := Claim{Txn: ID{1, txn}, Snapshot: snapshot}
	for _, k := range keys {
		c.Keys = c.Keys.AppendWrite(1, []byte(k), nil)
	}
	return c
}

func TestConflicts(t *testing.T) {
	c := NewConflictManager(10, 1<<20)
	passes, onA, tooOld := (*Conflict)(nil), &Conflict{Table: 1, Key: []byte("a")}, &Conflict{}
	check.Equal(t, c.Claim(claimOf(1, 9, "a")), tooOld)
	check.Equal(t, c.Claim(claimOf(1, 10, "a")), passes)
	check.Equal(t, c.Claim(claimOf(2, 10, "b", "a")), onA)
	check.Equal(t, c.Commit(claimOf(3, mvcc.Latest, "a"), 11), onA)
	// The refused claim left b free, and a key that was only claimed counts as written.
	check.Equal(t, c.Commit(claimOf(1, 10, "b"), 12), passes)
	check.Equal(t, c.Commit(claimOf(4, 11, "a"), 13), onA)
	check.Equal(t, c.Commit(claimOf(5, 12, "a"), 14), passes)

	c.Forget(13)
	check.Equal(t, c.Claim(claimOf(6, 13, "a")), onA)
	c.Forget(14)
	check.Equal(t, c.Claim(claimOf(6, 13, "a")), tooOld)
	check.Equal(t, len(c.commits)+len(c.writers)+len(c.held), 0)
}

func TestConflictMemoryIsBoundedByKeepingRanges(t *testing.T) {
	c := NewConflictManager(0, 64<<10)
	const commits = 10_000
	for ts := mvcc.Timestamp(1); ts <= commits; ts++ {
		check.Equal(t, c.Commit(claimOf(0, ts-1, fmt.Sprint(ts)), ts), nil)
	}
	check.Equal(t, len(c.commits), generations)
	check.Equal(t, c.Claim(claimOf(1, 0, "1")), &Conflict{Table: 1, Key: []byte("1"), ByRange: true})
	check.Equal(t, c.Claim(claimOf(1, 0, "elsewhere")), nil)
	check.Equal(t, c.Claim(claimOf(1, commits-100, "1")), nil)
}

func TestFences(t *testing.T) {
	c := NewConflictManager(0, 1<<20)
	bounds := func(from, to string) Bounds { return Bounds{1: {From: []byte(from), To: []byte(to)}} }
	among := func(k string) *Conflict { return &Conflict{Table: 1, Key: []byte(k), ByRange: true} }
	check.Equal(t, c.Commit(claimOf(1, 0, "c"), 10), nil)
	check.Equal(t, c.Commit(claimOf(2, 10, "a", "e"), 11), nil)
	check.Equal(t, c.Claim(claimOf(3, 11, "d", "z")), nil)
	check.Equal(t, c.Claim(claimOf(4, 10, "f")), nil)

	check.Equal(t, c.Fence(Fence{ID{1, 4}, 10, bounds("b", "m")}), Fenced{Suspects: claimOf(0, 0, "d", "e").Keys})
	check.Equal(t, c.Commit(claimOf(5, mvcc.Latest, "g"), 12), among("g"))
	check.Equal(t, c.Fence(Fence{ID{1, 6}, 11, bounds("k", "p")}), Fenced{Conflict: among("k")})
	check.Equal(t, c.Commit(claimOf(4, 10), 13), nil)

	check.Equal(t, c.Claim(claimOf(7, 12, "g")), among("g"))
	check.Equal(t, c.Claim(claimOf(7, 12, "m")), nil)
	check.Equal(t, c.Claim(claimOf(8, 13, "g")), nil)
	c.Forget(13)
	check.Equal(t, len(c.spans)+len(c.fences), 0)
	check.Equal(t, c.Fence(Fence{ID{1, 9}, 12, bounds("x", "y")}), Fenced{Conflict: &Conflict{}})
}

// twoNodes is layout.Records that never change.
type twoNodes struct{ layout.Records }

func (twoNodes) Load(context.Context, layout.Revision) ([]layout.Record, error) {
	return layout.New().WithNode("a", "a").WithNode("b", "b").Changes(layout.New()), nil
}

func TestARestartedManagerClosesItsGap(t *testing.T) {
	ctx := t.Context()
	layouts := layout.NewKeeper(twoNodes{}, func(*layout.Layout) {})
	_, err := layouts.Refresh(ctx)
	check.OK(t, err)
	hub := NewRoles(layouts, &ceiling{saved: 100}, 1<<20)
	a, b := Session{1, 1}, Session{2, 1}

	// Until both have registered, a commit below the ceiling may be half applied.
	ended, cancel := context.WithCancel(ctx)
	cancel()
	_, err = hub.Register(ended, a, Report{})
	check.Is(t, err, context.Canceled)
	view, err := hub.Register(ctx, b, Report{})
	check.OK(t, err)
	check.Equal(t, view, View{100, 2})

	lost, err := hub.Grant(ctx, b, []Claim{claimOf(0, 100, "x")})
	check.OK(t, err)
	later, err := hub.Grant(ctx, a, []Claim{claimOf(0, 100, "y")})
	check.OK(t, err)
	view, err = hub.Finish(ctx, a, Done{Ranges: []Range{later.Range}})
	check.OK(t, err)
	check.Equal(t, view.Snapshot, 100)

	// A late copy of the first registration gives nothing back. A new epoch does.
	view, err = hub.Register(ctx, b, Report{})
	check.OK(t, err)
	check.Equal(t, view.Snapshot, 100)
	view, err = hub.Register(ctx, Session{2, 2}, Report{Oldest: 7, Durable: 5})
	check.OK(t, err)
	check.Equal(t, view.Snapshot, later.Range.Last)
	_, err = hub.Finish(ctx, b, Done{Ranges: []Range{lost.Range}})
	check.Is(t, err, fault.ErrFenced)

	least, err := hub.Exchange(ctx, a, Report{Oldest: 6, Durable: 9})
	check.OK(t, err)
	check.Equal(t, least, Report{Oldest: 6, Durable: 5, Revision: 2})
}

func TestCommitsThatNoCheckHasNeededStillConflict(t *testing.T) {
	c := NewConflictManager(0, 64<<20)
	const commits = 10_000
	for ts := mvcc.Timestamp(1); ts <= commits; ts++ {
		check.Equal(t, c.Commit(claimOf(0, mvcc.Latest, fmt.Sprint(ts)), ts), nil)
	}
	parts := len(c.fresh)
	c.Forget(commits / 2)
	check.Equal(t, len(c.commits) == 0 && len(c.fresh) < parts, true)
	check.Equal(t, c.Claim(claimOf(1, 0, "1")), &Conflict{})
	check.Equal(t, c.Claim(claimOf(1, commits/2, "5000")), nil)
	check.Equal(t, c.Claim(claimOf(2, commits/2, "5001")), &Conflict{Table: 1, Key: []byte("5001")})
}

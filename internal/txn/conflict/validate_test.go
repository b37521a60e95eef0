package conflict

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

func (c Claim) reading(keys ...string) Claim {
	c.Reads = append(c.Reads, claimOf(0, 0, keys...).Keys...)
	return c
}

func (c Claim) scanning(from, to string) Claim {
	c.Reads = c.Reads.Append(lock.RangeSpan(1, key.Range{From: []byte(from), To: []byte(to)}))
	return c
}

func on(k string, cause Cause) *Conflict { return &Conflict{Table: 1, Key: []byte(k), Cause: cause} }

func TestAReadConflictsWithWritesBetweenSnapshotAndCommit(t *testing.T) {
	c := NewManager(1 << 20)
	check.Equal(t, c.Commit(claimOf(0, 0, "m").at(20)), nil)
	check.Equal(t, c.Commit(claimOf(0, 19).reading("m").at(21)), on("m", Overwritten))
	check.Equal(t, c.Commit(claimOf(0, 19).scanning("l", "").at(22)), on("m", Overwritten))
	check.Equal(t, c.Commit(claimOf(0, 19).scanning("", "m").scanning("n", "").at(23)), nil)
	check.Equal(t, c.Commit(claimOf(0, 20).reading("m").at(24)), nil)
	check.Equal(t, c.Commit(claimOf(0, 10).reading("m").at(19)), nil)

	// A claim is no write yet.
	check.Equal(t, c.Claim(claimOf(1, 24, "c")), nil)
	check.Equal(t, c.Commit(claimOf(0, 24).reading("c").at(25)), nil)
	// A fence is, since its commit is never sent back.
	c.Fence(Fence{Txn: ID{Node: 1, Number: 2}, Snapshot: 25, Bounds: Bounds{1: {From: []byte("x")}}})
	check.Equal(t, c.Commit(claimOf(0, 25).reading("y").at(26)), &Conflict{Table: 1, Key: []byte("y"), ByRange: true, Cause: Overwritten})
}

func TestARangeIsSearchedPastItsOldCommits(t *testing.T) {
	c := NewManager(1 << 20)
	for i := range 1000 {
		check.Equal(t, c.Commit(claimOf(0, 0, fmt.Sprintf("%03d", i)).at(mvcc.Timestamp(i+1))), nil)
	}
	check.Equal(t, c.Commit(claimOf(0, 999).scanning("", "").at(2000)), on("999", Overwritten))
}

func TestAWriterThatComesLateIsSentBack(t *testing.T) {
	c := NewManager(1 << 20)
	c.GuardReads(claimOf(0, 10).scanning("a", "c").at(20))
	c.GuardReads(claimOf(0, 10).reading("x").at(15))
	check.Equal(t, c.Commit(claimOf(0, 10, "b").at(19)), on("b", Late))
	check.Equal(t, c.Commit(claimOf(0, 10, "x").at(14)), on("x", Late))
	check.Equal(t, c.Commit(claimOf(0, 10, "c", "x").at(16)), nil)
	check.Equal(t, c.Commit(claimOf(0, 10, "b").at(21)), nil)

	c.Retract(20)
	check.Equal(t, c.Commit(claimOf(0, 10, "a").at(18)), nil)
	c.DropGuards(15)
	check.Equal(t, len(c.validated), 0)
}

func TestARefusalIsSpuriousOnceItsCauseIsRetracted(t *testing.T) {
	c := NewManager(1 << 20)
	check.Equal(t, c.Commit(claimOf(0, 0, "a").at(10)), nil)
	check.Equal(t, c.Commit(claimOf(0, 5).reading("a").at(11)), on("a", Overwritten))
	check.Equal(t, c.Tally(), Tally{Refused: 1, Undecided: 1})
	c.Retract(10)
	check.Equal(t, c.Tally(), Tally{Refused: 1, Spurious: 1})
	check.Equal(t, c.Commit(claimOf(0, 5).reading("a").at(12)), nil)
	c.Forget(12)
	check.Equal(t, c.Commit(claimOf(0, 12).reading("a").at(13)), nil)
}

func TestARefusalIsDecidedOnceItsCauseCannotBeRetracted(t *testing.T) {
	c := NewManager(1 << 20)
	check.Equal(t, c.Commit(claimOf(0, 0, "a").at(10)), nil)
	check.Equal(t, c.Commit(claimOf(0, 5).reading("a").at(11)), on("a", Overwritten))
	c.Forget(12)
	c.Retract(10)
	check.Equal(t, c.Tally(), Tally{Refused: 1})
}

func TestFoldingLosesNoKey(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		var set lock.Spans
		for range random.IntN(60) {
			keys := key.Only([]byte{byte(random.IntN(200))})
			if random.IntN(4) == 0 {
				keys.To = []byte{keys.From[0] + byte(1+random.IntN(20))}[:min(random.IntN(20), 1)]
			}
			set = set.Append(lock.RangeSpan(schema.TableID(1+random.IntN(2)), keys))
		}
		exact, tight := indexSpans(Fold(set, 1<<20)), Fold(set, 40)
		check.Equal(t, len(tight) <= 40, true)
		for i := range 512 {
			probe, read := lock.KeySpan(schema.TableID(1+i/256), []byte{byte(i)}), false
			for span := range set.All() {
				read = read || span.Table == probe.Table && span.Keys().Contains(probe.Key)
			}
			check.Equal(t, exact.meets(probe), read)
			check.Equal(t, !read || indexSpans(tight).meets(probe), true)
		}
	}
}

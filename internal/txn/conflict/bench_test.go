package conflict

import (
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// BenchmarkCommit checks and notes groups of commits, whose snapshots are so many commits old.
func BenchmarkCommit(b *testing.B) {
	for _, keys := range []int{1, 10} {
		for _, age := range []mvcc.Timestamp{1000, 20_000} {
			b.Run(fmt.Sprintf("keys=%d,age=%d", keys, age), func(b *testing.B) { benchmarkCommit(b, keys, age) })
		}
	}
}

func benchmarkCommit(b *testing.B, keys int, age mvcc.Timestamp) {
	const (
		groupCommits = 64
		// memoryBytes is a conflict manager's share of 1 GiB.
		memoryBytes = 64 << 20
		// scatter is odd, so that no two numbers give one key.
		scatter = 0x9E3779B97F4A7C15
	)
	checker := NewLocal(layout.FirstNode, 0, layout.NewKeeper(nil, nil), memoryBytes)
	claims, commit := make([]Claim, groupCommits), age
	var number uint64
	var k [8]byte
	for b.Loop() {
		for i := range claims {
			if i == groupCommits-1 {
				// The last commit shares a key with the one before it, and must be the only one to fail.
				number--
			}
			commit++
			claims[i] = Claim{Snapshot: commit - age, Commit: commit, Keys: claims[i].Keys[:0]}
			for range keys {
				number++
				binary.BigEndian.PutUint64(k[:], number*scatter)
				claims[i].Keys = claims[i].Keys.Append(lock.KeySpan(1, k[:]))
			}
		}
		conflicts, err := checker.Commit(b.Context(), 0, claims)
		check.OK(b, err)
		for i, conflict := range conflicts {
			if conflict != nil != (i == groupCommits-1) {
				b.Fatalf("commit %d of a group met %v", i, conflict)
			}
		}
		checker.Forget(commit-age, 0)
	}
	b.ReportMetric(float64(b.N*(groupCommits-1)*keys)/b.Elapsed().Seconds(), "keys/s")
}

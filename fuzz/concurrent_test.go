package fuzz

import (
	"cmp"
	"context"
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

// recorded returns a history that keeps the promises of its levels, and the counts of its run.
func recorded(t *testing.T, seed uint64, config script.Config, w workload) (txns []history.Txn, counts map[string]int) {
	t.Helper()
	const ops = 1000
	c := newConcurrentRun(seed, ops, new(counters))
	c.workload = w
	_, err := watch(t.Context(), func(ctx context.Context, reached func(int) bool) (err error) {
		c.reached = reached
		txns, err = c.runOnHarness(ctx, config)
		return cmp.Or(history.Check(txns), err)
	})
	check.OK(t, err)
	return txns, c.counters.report().Exercised
}

func TestEachMixOfLevelsKeepsItsPromises(t *testing.T) {
	t.Parallel()
	for i, levels := range mixes {
		for _, config := range []script.Config{{Via: script.Embedded, SpillBytes: 512}, {Via: script.Client, Replicated: true}} {
			t.Run(fmt.Sprintf("%v %s", levels, config.Via), func(t *testing.T) {
				t.Parallel()
				_, counts := recorded(t, uint64(i), config, workload{levels: levels, keys: 40, indexed: true, local: i%2 == 0, outages: true})
				want := []string{"delete", "scan", "scan by the index", "query", "query by group"}
				for _, level := range levels {
					want = append(want, "commit, "+historyLevels[level].String(), "abort, "+historyLevels[level].String(), "add, "+historyLevels[level].String())
				}
				if config.Replicated {
					want = append(want, "outage")
				}
				for _, kind := range want {
					if counts["concurrent "+kind] == 0 {
						t.Errorf("the run had no %s: %v", kind, counts)
					}
				}
			})
		}
	}
}

func TestSnapshotHistoriesAreNotSerializable(t *testing.T) {
	t.Parallel()
	// Nearly every run has write skew, but the interleaving is up to the scheduler.
	const mostRuns = 30
	for seed := range uint64(mostRuns) {
		txns, _ := recorded(t, seed, script.Config{Via: script.Embedded}, workload{levels: []kivi.Isolation{kivi.Snapshot}, keys: 8})
		for i := range txns {
			txns[i].Level = history.Serializable
		}
		if err := history.Check(txns); err != nil {
			t.Logf("run %d: %v", seed, err)
			check.Is(t, err, nil, "not serializable: the cycle", "did not see")
			return
		}
	}
	t.Fatalf("none of %d runs had write skew", mostRuns)
}

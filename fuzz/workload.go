package fuzz

import (
	"math/rand/v2"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

// historyLevels has the level at which the history is checked for each isolation level.
var historyLevels = map[kivi.Isolation]history.Level{
	kivi.Snapshot: history.Snapshot, kivi.Serializable: history.Serializable, kivi.Locking: history.Locking,
}

// mixes has the sets of levels that a seed chooses from.
var mixes = [][]kivi.Isolation{
	{kivi.Snapshot}, {kivi.Serializable}, {kivi.Locking},
	{kivi.Serializable, kivi.Locking}, {kivi.Snapshot, kivi.Serializable, kivi.Locking},
}

// workload is what a seed decides about a concurrent run.
type workload struct {
	// levels has the isolation levels from which each transaction picks.
	levels []kivi.Isolation
	keys   int64
	// indexed gives the table an index of the rows' groups.
	indexed bool
	// local keeps most of each handle's work to keys of its own, which pass to the next handle from time to time.
	local bool
	// outages stops one node after another, if there are replicas.
	outages bool
}

func drawWorkload(rng *rand.Rand) workload {
	return workload{
		levels: pick(rng, mixes...), keys: pick[int64](rng, 8, 40, 200),
		indexed: rng.IntN(2) == 0, local: rng.IntN(2) == 0, outages: rng.IntN(3) > 0,
	}
}

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func (w workload) count(t *counters) {
	mix := "a mix of levels"
	if len(w.levels) == 1 {
		mix = historyLevels[w.levels[0]].String()
	}
	for name, set := range map[string]bool{mix: true, "an index": w.indexed, "locality": w.local, "outages": w.outages} {
		if set {
			t.add("run, concurrent, with "+name, 1)
		}
	}
}

const (
	// groups is the number of values of column g, which is derived from column v.
	groups     = 8
	groupIndex = "by_group"
)

func groupOf(v history.Value) int64 { return int64(v) % groups }

func (w workload) schema(table string) kivi.Schema {
	schema := kivi.Schema{Name: table, Key: []string{"k"}, Columns: []kivi.Column{
		{Name: "k", Type: kivi.Int64}, {Name: "v", Type: kivi.Int64}, {Name: "g", Type: kivi.Int64},
	}}
	if w.indexed {
		schema.Indexes = []kivi.Index{{Name: groupIndex, Columns: []string{"g"}}}
	}
	return schema
}

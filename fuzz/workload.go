package fuzz

import (
	"math/rand/v2"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

// promises has what the history is held to at each level.
var promises = map[kivi.Isolation]history.Level{
	kivi.Snapshot: history.Snapshot, kivi.Serializable: history.Serializable, kivi.Locking: history.Locking,
}

// mixes has the sets of levels that a seed chooses from.
var mixes = [][]kivi.Isolation{
	{kivi.Snapshot}, {kivi.Serializable}, {kivi.Locking},
	{kivi.Serializable, kivi.Locking}, {kivi.Snapshot, kivi.Serializable, kivi.Locking},
}

// workload is what a seed decides about a contest.
type workload struct {
	// levels is what each transaction draws its own from.
	levels []kivi.Isolation
	keys   int64
	// indexed gives the table an index of the rows' groups.
	indexed bool
	// local keeps most of each handle's work to keys of its own, which pass to the next handle from time to time.
	local bool
	// outages stops one node after another, if there are replicas.
	outages bool
}

func drawWorkload(dice *rand.Rand) workload {
	return workload{
		levels: pick(dice, mixes...), keys: pick[int64](dice, 8, 40, 200),
		indexed: dice.IntN(2) == 0, local: dice.IntN(2) == 0, outages: dice.IntN(3) > 0,
	}
}

func pick[T any](dice *rand.Rand, choices ...T) T { return choices[dice.IntN(len(choices))] }

func (w workload) tell(t *tally) {
	mix := "a mix of levels"
	if len(w.levels) == 1 {
		mix = promises[w.levels[0]].String()
	}
	for name, set := range map[string]bool{mix: true, "an index": w.indexed, "locality": w.local, "outages": w.outages} {
		if set {
			t.add("run, concurrent, with "+name, 1)
		}
	}
}

const (
	// groups is how many there are of column g, which follows from the value.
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

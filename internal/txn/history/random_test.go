package history

import (
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// attempt is a transaction under way in an ideal store.
type attempt struct {
	Txn
	snapshot, own map[Key]Value
}

// idealHistory interleaves some sessions on a store that copies itself for each snapshot.
// Unless it validates, it gives the stronger levels no more than snapshot isolation.
func idealHistory(dice *rand.Rand, validates bool) (txns []Txn) {
	const keys, sessions, steps = 5, 4, 400
	store, running := map[Key]Value{}, map[int]*attempt{}
	for step := range Value(steps) {
		session := dice.IntN(sessions)
		a := running[session]
		if a == nil {
			a = &attempt{Txn{Session: session, Level: Level(dice.IntN(3))}, maps.Clone(store), map[Key]Value{}}
			running[session] = a
		}
		if a.operate(dice, Key(dice.IntN(keys)), step+1); dice.IntN(3) > 0 {
			continue
		}
		if a.mayCommit(store, validates) {
			a.Outcome = Committed
			maps.Copy(store, a.own)
		}
		if dice.IntN(8) == 0 {
			a.Outcome = Unknown
		}
		txns, running[session] = append(txns, a.Txn), nil
	}
	return txns
}

func (a *attempt) operate(dice *rand.Rand, key Key, fresh Value) {
	value, written := a.own[key]
	if !written {
		value = a.snapshot[key]
	}
	if clue := clues["mpo--"[dice.IntN(5)]]; clue != nil && clue.Fits(key, value) {
		a.Ops = append(a.Ops, Op{Key: key, Clue: clue})
		return
	}
	if a.Ops = append(a.Ops, Op{Key: key, Value: value}); dice.IntN(2) == 0 {
		a.own[key] = fresh * Value(1-2*dice.IntN(2))
		a.Ops = append(a.Ops, Op{Write: true, Key: key, Value: a.own[key]})
	}
}

func (a *attempt) mayCommit(store map[Key]Value, validates bool) bool {
	for _, op := range a.Ops {
		if guarded := op.Write || validates && a.Level != Snapshot && len(a.own) > 0; guarded && store[op.Key] != a.snapshot[op.Key] {
			return false
		}
	}
	return true
}

func TestAnIdealStorePassesOnlyIfItValidates(t *testing.T) {
	const seeds = 200
	caught := 0
	for seed := range uint64(seeds) {
		dice := rand.New(rand.NewPCG(seed, 0))
		if err := Check(idealHistory(dice, true)); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		skewed := idealHistory(dice, false)
		if err := Check(skewed); err != nil {
			check.Is(t, err, nil, "cycle")
			caught++
		}
		if err := Check(at(Snapshot, skewed)); err != nil {
			t.Fatalf("seed %d, under Snapshot: %v", seed, err)
		}
	}
	if caught < seeds/2 {
		t.Fatalf("only %d of %d histories without validation had a cycle", caught, seeds)
	}
}

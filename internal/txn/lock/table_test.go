package lock

import (
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// interval is the one-byte keys from a first to a last. It is locked as a range if those differ.
type interval [2]byte

func (s interval) span() Span {
	if s[0] == s[1] {
		return Name{1, string(s[:1])}.Span()
	}
	return RangeSpan(1, key.Range{From: s[:1], To: key.Next(s[1:])})
}

// request is of a transaction whose id is its age.
func request(txn int, mode Mode, s interval) Request[int] {
	return Request[int]{Txn: txn, Age: backend.Age(txn), Mode: mode, Spans: Spans(nil).Append(s.span())}
}

func due(turn <-chan struct{}) bool {
	select {
	case <-turn:
		return true
	default:
		return false
	}
}

func TestTheOlderWaitsAndTheYoungerDies(t *testing.T) {
	var table Table[int]
	one, around := interval{5, 5}, interval{3, 7}
	check.Equal(t, table.Ask(request(4, Shared, one)).Verdict, Granted)
	check.Equal(t, table.Ask(request(5, Shared, around)).Verdict, Granted)
	check.Equal(t, table.Ask(request(6, Exclusive, interval{7, 7})).Verdict, Dies)
	check.Equal(t, table.Ask(request(6, Exclusive, interval{8, 9})).Verdict, Granted)
	writer := table.Ask(request(2, Exclusive, one))
	check.Equal(t, writer.Verdict, Waits)
	// A reader does not pass an older writer.
	check.Equal(t, table.Ask(request(3, Shared, one)).Verdict, Dies)
	table.Release(5)
	table.WakeWaiters()
	check.Equal(t, due(writer.Turn), false)
	// The writer waits for this one anyway, so its upgrade goes first.
	check.Equal(t, table.Ask(request(4, Exclusive, one)).Verdict, Granted)
	table.Finishing(4)
	late := table.Ask(request(9, Shared, one))
	check.Equal(t, late.Verdict, Waits)
	table.Release(4)
	table.WakeWaiters()
	check.Equal(t, []bool{due(writer.Turn), table.Holds(2, Exclusive, one.span()), due(late.Turn)}, []bool{true, true, true})
	check.Equal(t, table.Ask(request(9, Shared, one)).Verdict, Dies)
}

type simulated struct {
	steps []Request[int]
	done  int
	turn  <-chan struct{}
}

// Transactions take random steps in a random order, and start again when they die.
func TestLocksExcludeAndEverybodyFinishes(t *testing.T) {
	const keys, transactions = 8, 10
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 1))
		var table Table[int]
		var held [transactions][keys]Mode
		var all [transactions]simulated
		spans := map[*byte]interval{}
		for txn := range all {
			for range 1 + random.IntN(4) {
				first := byte(random.IntN(keys))
				s := interval{first, min(first+byte(random.IntN(3)/2*random.IntN(keys)), keys-1)}
				r := request(txn, Mode(1+random.IntN(2)), s)
				all[txn].steps, spans[&r.Spans[0]] = append(all[txn].steps, r), s
			}
		}
		for left, rounds := transactions, 0; left > 0; rounds++ {
			if rounds == 100_000 {
				t.Fatalf("seed %d: %d transactions never finish", seed, left)
			}
			txn := random.IntN(transactions)
			tx := &all[txn]
			if tx.steps == nil || tx.turn != nil && !due(tx.turn) {
				continue
			}
			if tx.done == len(tx.steps) {
				table.Release(txn)
				table.WakeWaiters()
				held[txn], tx.steps, left = [keys]Mode{}, nil, left-1
				continue
			}
			r := tx.steps[tx.done]
			r.WaitsForOlder = tx.done == 0 && txn%2 == 0
			answer := table.Ask(r)
			switch tx.turn = answer.Turn; answer.Verdict {
			case Dies:
				check.Equal(t, txn > 0 && !r.WaitsForOlder, true)
				table.Release(txn)
				held[txn], tx.done = [keys]Mode{}, 0
			case Granted:
				tx.done++
				for s, k := spans[&r.Spans[0]], 0; k < keys; k++ {
					if int(s[0]) <= k && k <= int(s[1]) {
						held[txn][k] = max(held[txn][k], r.Mode)
					}
					for other := range held {
						if other != txn && held[other][k].excludes(held[txn][k]) {
							t.Fatalf("seed %d: %d and %d both hold key %d", seed, txn, other, k)
						}
					}
				}
			case Waits:
			}
			table.WakeWaiters()
		}
		check.Equal(t, len(table.holders)+len(table.keys)+len(table.ranged)+len(table.waiters), 0)
	}
}

package lock

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// queue is a table whose requests detect deadlocks, and are each later than the one before.
type queue struct {
	Table[string]
	now backend.Age
}

// granted asks for the keys of one letter each.
func (q *queue) granted(txn string, mode Mode, keys string) bool {
	q.now++
	r := Request[string]{Txn: txn, Age: q.now, Mode: mode, Detects: true}
	for _, k := range []byte(keys) {
		r.Spans = r.Spans.Append(KeySpan(1, []byte{k}))
	}
	defer q.WakeWaiters()
	return q.AskInOrder(r) == nil
}

func TestOnlyTheLastRequestOfACycleBreaksIt(t *testing.T) {
	var q queue
	check.Equal(t, q.granted("a", Shared, "x") && q.granted("c", Exclusive, "y"), true)
	// c waits only because b has asked first.
	check.Equal(t, q.granted("b", Exclusive, "x") || q.granted("c", Shared, "x"), false)
	check.Equal(t, len(Deadlock("c", q.Waits())), 0)
	check.Equal(t, q.granted("a", Exclusive, "y") || q.granted("d", Exclusive, "y"), false)
	for txn, length := range map[string]int{"a": 3, "b": 0, "c": 0, "d": 0} {
		check.Equal(t, len(Deadlock(txn, q.Waits())), length)
	}
}

func TestARequestHoldsUpNobodyForItsLaterKeys(t *testing.T) {
	var q queue
	check.Equal(t, q.granted("a", Exclusive, "y"), true)
	check.Equal(t, q.granted("b", Exclusive, "xyz"), false)
	check.Equal(t, q.granted("c", Exclusive, "z"), true)
	check.Equal(t, q.granted("c", Exclusive, "x"), false)
	check.Equal(t, q.granted("b", Exclusive, "") && q.granted("c", Exclusive, ""), true)
	check.Equal(t, len(q.Waits()), 0)
}

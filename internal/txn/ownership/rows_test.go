package ownership

import (
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

const epoch, since = 7, 3

func txnOf(number uint64) conflict.ID { return conflict.ID{Node: 1, Number: number, Epoch: epoch} }

func started(budget int64) *Rows {
	r := New(budget)
	r.Reset(epoch)
	return r
}

// keep commits a row at the timestamp that is the transaction's number, and reports whether the node has kept it.
func keep(r *Rows, number uint64, k, data string) bool {
	changes := []Change{{Name: lock.Name{Table: 1, Key: k}, Row: Row{Data: []byte(data)}, Wanted: true}}
	owns := r.Prepare(txnOf(number), since, changes)
	r.Granted(mvcc.Timestamp(number))
	r.Conclude(txnOf(number), mvcc.Timestamp(number), changes)
	return len(owns) > 0
}

func lockHere(r *Rows, number uint64, k string) (Copy, bool) {
	span := lock.KeySpan(1, []byte(k))
	kept, _, owned := r.Lock(lock.Request[conflict.ID]{Txn: txnOf(number), Age: backend.Age(number), Mode: lock.Exclusive, Spans: lock.Spans(nil).Append(span)}, span, since)
	return kept, owned
}

func transferOf(holder uint64) Transfer {
	return Transfer{Txn: conflict.ID{Node: 2, Number: 1}, Age: 100, Mode: lock.Exclusive, Owners: []conflict.OwnershipRecord{{Table: 1, Key: []byte("a"), Holder: txnOf(holder)}}}
}

func TestARepeatedOrLateTransferChangesNothing(t *testing.T) {
	r := started(1 << 20)
	keep(r, 10, "a", "first")
	keep(r, 11, "b", "other")
	handover, err := r.Transfer(t.Context(), transferOf(10))
	check.OK(t, err)
	check.Equal(t, handover, Handover{Copy: Copy{&Row{Data: []byte("first")}, 10}})
	_, owned := lockHere(r, 12, "a")
	check.Equal(t, owned, false)

	// The row has come back under a new ownership record.
	keep(r, 13, "a", "second")
	handover, err = r.Transfer(t.Context(), transferOf(10))
	check.OK(t, err)
	check.Equal(t, handover, Handover{Copy: Copy{Last: 13}})
	kept, owned := lockHere(r, 14, "a")
	check.Equal(t, []any{owned, string(kept.Row.Data)}, []any{true, "second"})
	check.Equal(t, r.Review(since), transferOf(10).Owners)

	r.Reset(epoch + 1)
	_, err = r.Transfer(t.Context(), transferOf(13))
	check.Is(t, err, errs.ErrFenced)
}

func TestACommitInDoubtLeavesNoRowBehind(t *testing.T) {
	r := started(1 << 20)
	keep(r, 10, "a", "old")
	lockHere(r, 11, "a")
	r.Granted(11)
	r.Conclude(txnOf(11), 0, []Change{{Name: lock.Name{Table: 1, Key: "a"}, Row: Row{Data: []byte("new")}}})
	_, owned := lockHere(r, 12, "a")
	handover, err := r.Transfer(t.Context(), transferOf(10))
	check.OK(t, err)
	check.Equal(t, []any{owned, handover}, []any{false, Handover{Copy: Copy{Last: 11}}})
}

func TestTheBudgetHoldsAndIdleRowsMakeRoom(t *testing.T) {
	r := started(10 * (entryBytes + 5))
	for i := range uint64(20) {
		check.Equal(t, keep(r, i+1, fmt.Sprint(10+i), "x"), i < 10)
	}
	lockHere(r, 30, "10")
	for range idleReviewsWhenFull + 1 {
		check.Equal(t, keep(r, 31, "50", "x"), false)
		r.Review(since)
	}
	// The one that is locked stays.
	check.Equal(t, r.Count(), 1)
	check.Equal(t, keep(r, 32, "50", "x"), true)
}

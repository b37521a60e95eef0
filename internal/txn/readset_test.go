package txn

import (
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

func TestAScanCoversOnlyTheKeysThatItsRowsDependOn(t *testing.T) {
	table, keys := newHarness(t).table, key.Range{From: keyOf(10), To: keyOf(20)}
	for name, test := range map[string]struct {
		scan backend.Scan
		// batches has the ids of the rows that are taken. nil is the end of the scan.
		batches     [][]int64
		first, last int64
	}{
		"closed early": {backend.Scan{Range: keys}, [][]int64{{12}, {}, {13, 15}}, 10, 15},
		"to the end":   {backend.Scan{Range: keys}, [][]int64{{12}, nil}, 10, 19},
		"no rows":      {backend.Scan{Range: keys}, [][]int64{nil}, 10, 19},
		"reverse":      {backend.Scan{Range: keys, Reverse: true}, [][]int64{{17, 14}}, 14, 19},
		"at its limit": {backend.Scan{Range: keys, Limit: 2}, [][]int64{{11}, {13}, nil}, 10, 13},
		"below limit":  {backend.Scan{Range: keys, Limit: 3}, [][]int64{{11}, {13}, nil}, 10, 19},
	} {
		c := coverage{table: table, rest: test.scan}
		var covered key.Ranges
		for _, ids := range test.batches {
			var b *vector.Batch
			if ids != nil {
				b = vector.NewBatch(table.Columns)
			}
			for _, id := range ids {
				b.Columns[0].Append(value.OfInt(id))
				b.Len++
			}
			covered = key.Union(append(covered, c.pass(b)...))
		}
		for id := range int64(30) {
			check.Equal(t, []any{name, id, covered.Contains(keyOf(id))}, []any{name, id, test.first <= id && id <= test.last})
		}
	}
}

func TestALargeReadSetIsFoldedWithoutLosingAKey(t *testing.T) {
	const reads = 40_000
	var s readSet
	for id := range int64(reads) {
		s.add(lock.KeySpan(1, keyOf(2*id)))
	}
	check.Equal(t, len(s.spans) <= 2*foldedBytes, true)
	var covered key.Ranges
	for span := range s.spans.All() {
		covered = append(covered, span.Keys())
	}
	covered = key.Union(covered)
	for id := range int64(reads) {
		check.Equal(t, covered.Contains(keyOf(2*id)), true)
	}
	check.Equal(t, covered.Contains(keyOf(2*reads)), false)
}

func TestManyLocksEscalateToTheTable(t *testing.T) {
	s := newLockSet()
	take := func(mode lock.Mode, span lock.Span) []lock.Span {
		missing := slices.Collect(s.missing(mode, lock.Spans(nil).Append(span)).All())
		for _, span := range missing {
			s.add(mode, span)
		}
		return missing
	}
	for id := range int64(mostLocks) {
		span := lock.KeySpan(1, keyOf(id))
		check.Equal(t, take(lock.Shared, span), []lock.Span{span})
		check.Equal(t, len(take(lock.Shared, span)), 0)
	}
	escalated := take(lock.Shared, lock.KeySpan(1, keyOf(-1)))
	check.Equal(t, len(escalated) == 1 && escalated[0].Keys().Equal(key.Range{}), true)
	check.Equal(t, len(take(lock.Shared, lock.KeySpan(1, keyOf(-2)))), 0)

	// Other modes and other tables have their own counts.
	upgrade, elsewhere := lock.KeySpan(1, keyOf(0)), lock.KeySpan(2, keyOf(0))
	check.Equal(t, take(lock.Exclusive, upgrade), []lock.Span{upgrade})
	check.Equal(t, take(lock.Shared, elsewhere), []lock.Span{elsewhere})
}

package operators

import (
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// readFromDisk runs a query on 1,000 leaves that count as ones on the disk. It returns its rows, and how many leaves it has read whole.
func readFromDisk(t *testing.T, f *fixture, layout storage, sql string) (rows string, reads int64) {
	var last *source
	s := f.stored(t.Context(), layout)
	store := s.sources
	s.sources = func(f *fixture, keys key.Ranges, reverse bool) []*source {
		sources := store(f, keys, reverse)
		last = sources[0]
		for _, l := range last.leaves {
			// With a mask, the leaf counts as one on the disk.
			l.stored.Live = vector.NewMask(l.stored.Len)
			l.stored.Live.SetRange(0, l.stored.Len)
		}
		return sources
	}
	got, err := s.collect(sql)
	check.OK(t, err)
	return show(got...), last.reads.Load()
}

func TestOnlyLeavesWithAMatchAreReadWhole(t *testing.T) {
	useWorkers(t, 2)
	for sql, want := range map[string]string{
		"SELECT sum(id) FROM t WHERE n % 5000 = 7":                "14986",
		"SELECT id FROM t WHERE n % 5000 = 7 ORDER BY id LIMIT 9": "4993; 9993",
	} {
		rows, reads := readFromDisk(t, countdown(t), tens, sql)
		if check.Equal(t, rows, want); reads > 50 {
			t.Errorf("%s read %d of 1,000 leaves, of which 2 have a match", sql, reads)
		}
	}
}

func TestATopNReadsOnlyLeavesThatBeatItsThreshold(t *testing.T) {
	useWorkers(t, 2)
	f, withoutStatistics := newFixture(t, "id int key, n int, m int"), storage{partitions: 1, leafRows: 10, packed: true}
	for id, n := range rand.New(rand.NewPCG(1, 1)).Perm(10_000) {
		f.rows = append(f.rows, row{value.OfInt(int64(id)), either(n == 5000, value.Value{}, value.OfInt(int64(n))), value.OfInt(int64(n))})
	}
	for order, want := range map[string]string{"n": "0; 1", "n DESC": "9999; 9998", "n NULLS FIRST": "5000; 0", "n DESC NULLS FIRST, m": "5000; 9999"} {
		rows, reads := readFromDisk(t, f, withoutStatistics, "SELECT m FROM t ORDER BY "+order+" LIMIT 2")
		if check.Equal(t, rows, want); reads > 100 {
			t.Errorf("the first two by %s took %d of 1,000 leaves", order, reads)
		}
	}
}

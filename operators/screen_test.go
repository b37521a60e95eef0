package operators

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestOnlyLeavesWithAMatchAreReadWhole(t *testing.T) {
	useWorkers(t, 2)
	for sql, want := range map[string]string{
		"SELECT sum(id) FROM t WHERE n % 5000 = 7":                "14986",
		"SELECT id FROM t WHERE n % 5000 = 7 ORDER BY id LIMIT 9": "4993; 9993",
	} {
		var last *source
		s := countdown(t).stored(t.Context(), tens)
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
		rows, err := s.collect(sql)
		check.OK(t, err)
		check.Equal(t, show(rows...), want)
		if reads := last.reads.Load(); reads > 50 {
			t.Errorf("%s read %d of 1,000 leaves, of which 2 have a match", sql, reads)
		}
	}
}

package btree

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestSummaryGivesEachColumnInAnyOrder(t *testing.T) {
	w := newWorld(t, 0)
	var s summary
	for range 200 {
		stats := make([]vector.Stats, len(w.table.Columns))
		for range w.rng.IntN(3) {
			data := w.version(w.rng.IntN(1 << 20)).Row
			for i := range stats {
				stats[i].Add(w.table.Value(data, i))
			}
		}
		encoded := encodeStats(stats, w.table)
		want := encoded.decode(nil, w.table)
		s.reset(encoded, w.table)
		for _, place := range w.rng.Perm(len(stats)) {
			check.Equal(t, s.Column(place), want[place])
		}
	}
}

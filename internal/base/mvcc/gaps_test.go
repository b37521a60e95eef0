package mvcc

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestGapsAgreeWithASetOfTimestamps(t *testing.T) {
	const span = 40
	rng := rand.New(rand.NewPCG(1, 0))
	draw := func() (Gaps, func(Timestamp) bool) {
		snapshots, end := make([]Timestamp, rng.IntN(12)), Timestamp(rng.IntN(span))
		for i := range snapshots {
			snapshots[i] = Timestamp(rng.IntN(span))
		}
		return GapsBetween(snapshots, end, span), func(at Timestamp) bool { return at < end && !slices.Contains(snapshots, at) }
	}
	for range 500 {
		a, inA := draw()
		b, inB := draw()
		for from := range Timestamp(span) {
			check.Equal(t, a.Contain(from), inA(from))
			all, some := true, false
			for to := from + 1; to <= span; to++ {
				all, some = all && (inA(to-1) || inB(to-1)), some || inA(to-1) && inB(to-1)
				if a.Union(b).Cover(from, to) != all || a.Intersect(b).Overlap(Gap{from, to}) != some {
					t.Fatalf("%v and %v, from %v to %v", a, b, from, to)
				}
			}
		}
	}
}

func TestTooManyGapsLoseTheNarrowestButNeverTheLast(t *testing.T) {
	gaps := GapsBetween([]Timestamp{90, 1, 5, 50, 53, 55}, 92, 4)
	check.Equal(t, gaps, Gaps{{0, 1}, {6, 50}, {56, 90}, {91, 92}})
}

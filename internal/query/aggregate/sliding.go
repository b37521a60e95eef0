package aggregate

import (
	"math"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Sliding is the state of one group that values can also leave, as they do the frame of a window. It takes no NULLs.
type Sliding interface {
	Add(v value.Value)
	// Remove takes a value that has been added.
	Remove(v value.Value)
	Result() value.Value
	// Size returns about the memory that the state takes.
	Size() int64
}

// NewSliding returns an empty state for a call that Resolve has accepted, or nil if the call has none. There is one for counts of distinct
// values, and for the quantiles of the types that are held as numbers. No value can leave a sketch, so the approximate ones are exact
// here. The caller passes it the first argument, and applies FILTER.
func NewSliding(c Call) Sliding {
	f, _, _ := c.resolve()
	switch {
	case c.Name == "count" && c.Distinct || c.Name == "approx_count_distinct":
		return &slidingCount{numbers: map[int64]int{}, texts: map[string]int{}}
	case f.quantile != nil && !c.Distinct && !c.Args[0].Type.Kind.Variable():
		return &slidingQuantile{quantile: f.quantile(c), of: c.Args[0].Type}
	case c.Name == "approx_quantile" && !c.Distinct && !c.Args[0].Type.Kind.Variable():
		return onlyFinite{&slidingQuantile{quantile: atFraction(false)(c), of: c.Args[0].Type}}
	default:
		return nil
	}
}

// onlyFinite skips the floats that are not finite, as a t-digest does.
type onlyFinite struct{ Sliding }

func isFinite(v value.Value) bool {
	return v.Type != floatType || math.Abs(v.Float()) <= math.MaxFloat64
}

func (s onlyFinite) Add(v value.Value) {
	if isFinite(v) {
		s.Sliding.Add(v)
	}
}

func (s onlyFinite) Remove(v value.Value) {
	if isFinite(v) {
		s.Sliding.Remove(v)
	}
}

func rankOf(v value.Value) int64 {
	if v.Type == floatType {
		return value.FloatRank(v.Float())
	}
	return v.Int
}

func valueOfRank(t value.Type, rank int64) value.Value {
	if t == floatType {
		return value.OfFloat(value.FloatOfRank(rank))
	}
	return value.Value{Type: t, Int: rank}
}

// slidingCount counts how often it holds each value.
type slidingCount struct {
	numbers   map[int64]int
	texts     map[string]int
	textBytes int
}

// changeCount returns the change in the number of keys.
func changeCount[K comparable](counts map[K]int, key K, by int) int {
	before := len(counts)
	if counts[key] += by; by < 0 && counts[key] == 0 {
		delete(counts, key)
	}
	return len(counts) - before
}

func (s *slidingCount) change(v value.Value, by int) {
	if v.Kind.Variable() {
		s.textBytes += len(v.Data) * changeCount(s.texts, string(v.Data), by)
	} else {
		changeCount(s.numbers, rankOf(v), by)
	}
}

func (s *slidingCount) Add(v value.Value) { s.change(v, 1) }

func (s *slidingCount) Remove(v value.Value) { s.change(v, -1) }

func (s *slidingCount) Result() value.Value { return value.OfInt(int64(len(s.numbers) + len(s.texts))) }

func (s *slidingCount) Size() int64 { return int64(40*len(s.numbers) + 64*len(s.texts) + s.textBytes) }

// mostRunRanks is few enough for an insert into a run to be quick.
const mostRunRanks = 512

// slidingQuantile keeps the ranks of its values in order, cut into runs. Only the last run may be empty.
type slidingQuantile struct {
	quantile
	of    value.Type
	runs  [][]int64
	count int
	// The last result was in run number at, after so many values in the runs before it. The next will be near.
	at, before int
}

// find returns the first place of a rank, and counts a change of that run's length.
func (s *slidingQuantile) find(rank int64, change int) (run, place int) {
	run = sort.Search(len(s.runs)-1, func(i int) bool { return s.runs[i][len(s.runs[i])-1] >= rank })
	place, _ = slices.BinarySearch(s.runs[run], rank)
	if s.count += change; run < s.at {
		s.before += change
	}
	return run, place
}

func (s *slidingQuantile) Add(v value.Value) {
	if s.runs == nil {
		s.runs = [][]int64{nil}
	}
	run, place := s.find(rankOf(v), 1)
	ranks := slices.Insert(s.runs[run], place, rankOf(v))
	if s.runs[run] = ranks; len(ranks) == mostRunRanks {
		s.runs = slices.Replace(s.runs, run, run+1, ranks[:len(ranks)/2], slices.Clone(ranks[len(ranks)/2:]))
		s.at += int(kernel.Bit(run < s.at))
	}
}

func (s *slidingQuantile) Remove(v value.Value) {
	run, place := s.find(rankOf(v), -1)
	if s.runs[run] = slices.Delete(s.runs[run], place, place+1); len(s.runs[run]) == 0 && run < len(s.runs)-1 {
		s.runs = slices.Delete(s.runs, run, run+1)
		s.at -= int(kernel.Bit(run < s.at))
	}
}

func (s *slidingQuantile) nth(n int) value.Value {
	for n < s.before {
		s.at--
		s.before -= len(s.runs[s.at])
	}
	for ; n >= s.before+len(s.runs[s.at]); s.at++ {
		s.before += len(s.runs[s.at])
	}
	return valueOfRank(s.of, s.runs[s.at][n-s.before])
}

func (s *slidingQuantile) Result() value.Value {
	if s.count == 0 {
		return value.Value{}
	}
	near, far, part := s.locate(s.count)
	return s.between(s.nth(near), s.nth(far), part)
}

func (s *slidingQuantile) Size() int64 { return int64(len(s.runs)) * 8 * mostRunRanks }

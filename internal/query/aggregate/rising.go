package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// minRisingGroups is the number of groups below which an array or a hash table is small, and as fast.
	minRisingGroups = 1 << 13
	// maxRuns allows a run for each worker whose groups are merged.
	maxRuns = 256
	// maxFalls is how often the keys of a batch may fall, as they do where one run of a partial result ends.
	maxFalls = 3
	// stepsPerRow bounds the average work of the searches, which grows if many runs overlap.
	stepsPerRow = 8
)

// risingRuns divides the groups of one integer key into runs of ids whose keys rise. A batch whose keys rise too is merged with each run,
// which needs no index. A scan that is grouped by the first column of its table's key makes just one run.
type risingRuns struct {
	// starts has the first id of each run, and entered counts the groups that are in the runs.
	starts  []int
	entered int
	// credit is the number of steps that searches may still take.
	credit    int
	abandoned bool

	// These are reused from batch to batch: the distinct keys of a batch, and the first row and the group of each.
	keys   []int64
	rows   []int32
	groups []groupID
}

func (t *Groups) assignByRuns(keys []*vector.Vector, rows vector.Mask) bool {
	r, v, known := &t.rising, keys[0], &t.keys.Columns[0]
	if r.abandoned || t.End() < minRisingGroups || len(keys) > 1 || !v.Type.Kind.Integral() || v.Nulls != nil || known.Nulls != nil {
		return false
	}
	values := t.decode(v)
	clear(t.ids)
	r.credit += stepsPerRow * v.Len
	for from, falls := rows.Next(0), 0; from >= 0; falls++ {
		if falls > maxFalls || r.credit < 0 || !r.catchUp(known.Ints) {
			// The groups that have been added so far are found again by the next method.
			r.abandoned = true
			return false
		}
		to := r.number(t.ids, values, rows, from)
		r.matchAll(known.Ints)
		for i := 1; i < len(r.keys); i++ {
			t.claim(&r.groups[i], int(r.rows[i]))
		}
		for row, n := range t.ids[from:to] {
			t.ids[from+row] = r.groups[n]
		}
		t.addClaimed(keys)
		t.dense.include(r.keys[1])
		t.dense.include(r.keys[len(r.keys)-1])
		if from = to; to == v.Len {
			break
		}
	}
	return true
}

// rises reports whether all groups are in runs.
func (t *Groups) rises() bool {
	known := &t.keys.Columns[0]
	return !t.rising.abandoned && len(t.keys.Columns) == 1 && known.Type.Kind.Integral() && known.Nulls == nil && t.rising.catchUp(known.Ints)
}

// findByRuns sets found to the groups of some distinct keys, which lie in keys from position 1 on.
func (t *Groups) findByRuns(found []groupID, keys []int64) {
	r := risingRuns{starts: t.rising.starts}
	for len(found) > 0 {
		count := 1
		for count < len(found) && keys[count+1] > keys[count] {
			count++
		}
		r.keys = keys[:count+1]
		r.matchAll(t.keys.Columns[0].Ints)
		found, keys = found[copy(found, r.groups[1:]):], keys[count:]
	}
}

// number reads rows from from on, and returns the first whose key falls, or else their end. It lists their distinct keys from position 1 on,
// and sets numbers to the position of each row's key.
func (r *risingRuns) number(numbers []groupID, values []int64, rows vector.Mask, from int) (to int) {
	keys, firsts := resize(r.keys, len(values)+2), resize(r.rows, len(values)+2)
	count, last := uint64(1), values[from]
	keys[1], firsts[1], to = last, int32(from), len(values)
	for row := from; row < to; row++ {
		x := values[row]
		if !rows.Has(row) {
			continue
		}
		if x < last {
			to = row
			break
		}
		// This does not branch, since how often a key repeats is hard to predict.
		keys[count+1], firsts[count+1] = x, int32(row)
		count += kernel.Bit(x != last)
		numbers[row], last = groupID(count), x
	}
	r.keys, r.rows = keys[:count+1], firsts[:count+1]
	return to
}

// matchAll sets groups to the group of each listed key, or to noGroup.
func (r *risingRuns) matchAll(known []int64) {
	r.groups = resize(r.groups, len(r.keys))
	clear(r.groups)
	for _, start := range slices.Backward(r.starts) {
		r.match(known, start)
		known = known[:start]
	}
}

// catchUp enters the groups that the runs lack. It reports false if there would be too many runs.
func (r *risingRuns) catchUp(known []int64) bool {
	for id := r.entered + 1; id < len(known) && len(r.starts) <= maxRuns; id++ {
		if id == 1 || known[id] < known[id-1] {
			r.starts = append(r.starts, id)
		}
	}
	r.entered = len(known) - 1
	return len(r.starts) <= maxRuns
}

// match finds the groups of the batch's keys in the run that has the ids from id to the end of known.
func (r *risingRuns) match(known []int64, id int) {
	for i := 1; i < len(r.keys) && id < len(known); r.credit-- {
		switch {
		case known[id] < r.keys[i]:
			id = gallop(known, id, r.keys[i])
		case known[id] > r.keys[i]:
			i = gallop(r.keys, i, known[id])
		default:
			r.groups[i] = groupID(id)
			i, id = i+1, id+1
		}
	}
}

// gallop returns the first position whose key is at least x, given a position whose key is less. It is quickest if the two are near.
func gallop(keys []int64, less int, x int64) int {
	step := 1
	for ; less+step < len(keys) && keys[less+step] < x; step *= 2 {
		less += step
	}
	at, _ := slices.BinarySearch(keys[less+1:min(less+step, len(keys))], x)
	return less + 1 + at
}

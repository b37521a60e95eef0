package aggregate

import (
	"math"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// restingBatches is how many batches are not searched for repeats after one that had few.
const restingBatches = 15

// repeatFinder finds the rows of a batch that have the codes of an earlier row. That is far cheaper than hashing and comparing their strings.
type repeatFinder struct {
	// slots is open-addressed, and has a row plus one.
	slots []int32
	// firsts lists the rows that repeat none. source has, for each live row, the first one with its codes.
	firsts, source []int32
	resting        int
}

// assignByRepeats is for keys with strings, whose codes form too many combinations for an array.
func (t *Groups) assignByRepeats(keys []*vector.Vector, rows vector.Mask) bool {
	f := &t.repeats
	_, packed := combinations(keys, math.MaxInt32)
	if !packed || !slices.ContainsFunc(keys, func(v *vector.Vector) bool { return v.Type.Kind.Variable() }) {
		return false
	}
	if f.resting > 0 {
		f.resting--
		return false
	}
	t.lookup.listed = kernel.Rows(t.lookup.listed, rows, rows.Count())
	live := t.lookup.listed
	if f.find(t.codes.combine(keys), live); 4*len(f.firsts) > 3*len(live) {
		f.resting = restingBatches
	}
	if len(live) < len(t.ids) {
		clear(t.ids)
	}
	t.assignListed(keys, f.firsts)
	for i, row := range live {
		t.ids[row] = t.ids[f.source[i]]
	}
	return true
}

func (f *repeatFinder) find(numbers []uint32, live []int32) {
	const scatter = 0x9E3779B1
	width := bits.Len(uint(len(live))) + 1
	f.slots, f.firsts, f.source = resize(f.slots, 1<<width), resize(f.firsts, len(live)+1), resize(f.source, len(live))
	clear(f.slots)
	slots, firsts, count := f.slots, f.firsts, uint64(0)
	for i, row := range live {
		number := numbers[row]
		at := int(number * scatter >> (32 - width))
		for slots[at] != 0 && numbers[slots[at]-1] != number {
			at = (at + 1) & (len(slots) - 1)
		}
		fresh := kernel.Bit(slots[at] == 0)
		slots[at] |= (row + 1) & -int32(fresh)
		f.source[i], firsts[count] = slots[at]-1, row
		count += fresh
	}
	f.firsts = firsts[:count]
}

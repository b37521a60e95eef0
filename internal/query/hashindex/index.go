// Package hashindex is the hash table of joins and groups. It maps hashes to ids, a batch at a time, so that the cache misses of many rows
// overlap. It holds no keys: two keys may seldom get one id, so the caller compares the keys afterwards, column by column.
package hashindex

import (
	"math/bits"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/kernel"
)

// ID numbers the entries from 1.
type ID = uint32

// None is the id of a hash that has no entry.
const None ID = 0

// Index is an open-addressed table, at most half full. Its zero value is empty, and grows by Reserve. Many goroutines may call Find at once.
type Index struct {
	slots []slot
	// A search starts at the slot for the bits of the hash from shift on.
	shift uint8
	len   int
}

// slot is small, so that many fit the CPU's cache. It has the low half of a hash.
type slot struct {
	hash uint32
	id   ID
}

// Fixed returns an index for so many entries that can't grow. It uses more bits of each hash, so that its keys hardly ever share an id.
func Fixed(entries int) Index { return Index{slots: newSlots(entries), shift: 32} }

// pools has released slots, by the bits of their number. Fresh memory costs more in page faults than the entries that fill it.
var pools [24]sync.Pool

func newSlots(entries int) []slot {
	size := bits.Len(uint(2 * entries))
	if size < len(pools) {
		if slots, ok := pools[size].Get().(*[]slot); ok {
			clear(*slots)
			return *slots
		}
	}
	return make([]slot, 1<<size)
}

func release(slots []slot) {
	const fewSlots = 256
	if size := bits.Len(uint(len(slots))) - 1; len(slots) > fewSlots && size < len(pools) {
		pools[size].Put(&slots)
	}
}

// Release empties x, and lets other indexes use its memory.
func (x *Index) Release() {
	release(x.slots)
	*x = Index{}
}

// Len returns the number of entries.
func (x *Index) Len() int { return x.len }

// Size returns the bytes of the slots.
func (x *Index) Size() int { return 8 * len(x.slots) }

// Reserve makes room for more entries. If that takes a new table, it makes room for the expected total too.
func (x *Index) Reserve(more, expected int) {
	if 2*(x.len+more) < len(x.slots) {
		return
	}
	old := x.slots
	x.slots, x.len = newSlots(max(x.len+more, expected)), 0
	defer release(old)
	// Whether a slot is taken can't be predicted, so the taken ones are first listed without a branch.
	var taken [256 + 1]slot
	for part := range slices.Chunk(old, len(taken)-1) {
		n := uint64(0)
		for _, s := range part {
			taken[n] = s
			n += kernel.Bit(s.id != None)
		}
		for _, s := range taken[:n] {
			x.Add(uint64(s.hash), s.id)
		}
	}
}

// Add adds an entry, even if its hash has one. The caller has reserved it.
func (x *Index) Add(hash uint64, id ID) {
	wrap := uint64(len(x.slots) - 1)
	at := hash >> x.shift & wrap
	for x.slots[at].id != None {
		at = (at + 1) & wrap
	}
	x.slots[at] = slot{uint32(hash), id}
	x.len++
}

// Search returns the first entry of a hash that passes a test.
func (x *Index) Search(hash uint64, test func(ID) bool) ID {
	for at := hash >> x.shift; len(x.slots) > 0; at++ {
		if s := x.slots[at&uint64(len(x.slots)-1)]; s.id == None || s.hash == uint32(hash) && test(s.id) {
			return s.id
		}
	}
	return None
}

// guess sets ids to the entries in the first two slots for each hash. The loop does not branch on what it reads.
func (x *Index) guess(ids []ID, hashes []uint64) {
	slots, shift, wrap := x.slots, x.shift&63, uint64(len(x.slots)-1)
	for i, hash := range hashes[:len(ids)] {
		first, second := slots[hash>>shift&wrap], slots[(hash>>shift+1)&wrap]
		id := second.id & -ID(kernel.Bit(second.hash == uint32(hash)))
		ids[i] = id ^ (id^first.id)&-ID(kernel.Bit(first.hash == uint32(hash)))
	}
}

// place returns the slot with the first entry of a hash, or else the empty one for it.
func (x *Index) place(hash uint64) *slot {
	for at := hash >> (x.shift & 63); ; at++ {
		if s := &x.slots[at&uint64(len(x.slots)-1)]; s.id == None || s.hash == uint32(hash) {
			return s
		}
	}
}

// Find sets ids to the first entry of each hash.
func (x *Index) Find(ids []ID, hashes []uint64) {
	if x.len == 0 {
		clear(ids)
		return
	}
	x.guess(ids, hashes)
	for i, id := range ids {
		if id == None {
			ids[i] = x.place(hashes[i]).id
		}
	}
}

// Claim is Find, but gives the next id to each hash that has no entry, and appends its position to fresh. The caller has reserved them.
func (x *Index) Claim(ids []ID, hashes []uint64, fresh []int32) []int32 {
	x.guess(ids, hashes)
	for i, id := range ids {
		if id != None {
			continue
		}
		s := x.place(hashes[i])
		if s.id == None {
			x.len++
			*s, fresh = slot{uint32(hashes[i]), ID(x.len)}, append(fresh, int32(i))
		}
		ids[i] = s.id
	}
	return fresh
}

// Package hashindex is the hash table of joins and groups. It maps hashes to ids, a batch at a time, so that the cache misses of many rows
// overlap. It holds no keys: two keys may seldom get one id, so the caller compares the keys afterwards, column by column.
package hashindex

import (
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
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

// slot is small, so that many fit the CPU's cache. It has the low half of a hash and an id, or is zero.
type slot uint64

func slotOf(hash uint64, id ID) slot { return slot(hash<<32 | uint64(id)) }
func (s slot) id() ID                { return ID(s) }
func (s slot) has(hash uint64) bool  { return uint32(s>>32) == uint32(hash) }

// passes returns 1 if a search for a hash must go on after s, and else 0.
func (s slot) passes(hash uint64) uint64 { return kernel.Bit(s != 0) &^ kernel.Bit(s.has(hash)) }

// Fixed returns an index for so many entries that can't grow. It uses more bits of each hash, so that its keys hardly ever share an id.
func Fixed(entries int) Index { return Index{slots: newSlots(entries), shift: 32} }

func newSlots(entries int) []slot {
	slots := rawbytes.Take[slot](1 << bits.Len(uint(2*entries)))
	clear(slots)
	return slots
}

// Release empties x, and lets other indexes use its memory.
func (x *Index) Release() {
	rawbytes.Give(x.slots)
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
	defer rawbytes.Give(old)
	// Whether a slot is taken can't be predicted, so the taken ones are first listed without a branch.
	var taken [256 + 1]slot
	for part := range slices.Chunk(old, len(taken)-1) {
		n := uint64(0)
		for _, s := range part {
			taken[n] = s
			n += kernel.Bit(s != 0)
		}
		for _, s := range taken[:n] {
			x.Add(uint64(s>>32), s.id())
		}
	}
}

// Add adds an entry, even if its hash has one. The caller has reserved it.
func (x *Index) Add(hash uint64, id ID) {
	wrap := uint64(len(x.slots) - 1)
	at := hash >> (x.shift & 63) & wrap
	at = (at + kernel.Bit(x.slots[at] != 0)) & wrap
	for x.slots[at] != 0 {
		at = (at + 1) & wrap
	}
	x.slots[at] = slotOf(hash, id)
	x.len++
}

// Search returns the first entry of a hash that passes a test.
func (x *Index) Search(hash uint64, test func(ID) bool) ID {
	for at := hash >> x.shift; len(x.slots) > 0; at++ {
		if s := x.slots[at&uint64(len(x.slots)-1)]; s == 0 || s.has(hash) && test(s.id()) {
			return s.id()
		}
	}
	return None
}

// stepRows is how many hashes are looked up together.
const stepRows = 512

// guess sets ids to the entries in the first two slots for each hash, and lists the positions that have none in open. Its loops do not
// branch on what they read.
func (x *Index) guess(ids []ID, hashes []uint64, open *[stepRows + 1]uint16) []uint16 {
	slots, shift, wrap := x.slots, x.shift&63, uint64(len(x.slots)-1)
	for i, hash := range hashes[:len(ids)] {
		first, second := slots[hash>>shift&wrap], slots[(hash>>shift+1)&wrap]
		id := second.id() & -ID(kernel.Bit(second.has(hash)))
		ids[i] = id ^ (id^first.id())&-ID(kernel.Bit(first.has(hash)))
	}
	count := uint64(0)
	for i, id := range ids {
		open[count] = uint16(i)
		count += kernel.Bit(id == None)
	}
	return open[:count]
}

// place returns the slot with the first entry of a hash, or else the empty one for it. Its first steps take no branch.
func (x *Index) place(hash uint64) *slot {
	slots, wrap, at := x.slots, uint64(len(x.slots)-1), hash>>(x.shift&63)
	at += slots[at&wrap].passes(hash)
	at += slots[at&wrap].passes(hash)
	for slots[at&wrap].passes(hash) != 0 {
		at++
	}
	return &slots[at&wrap]
}

// Find sets ids to the first entry of each hash.
func (x *Index) Find(ids []ID, hashes []uint64) {
	if len(x.slots) == 0 {
		clear(ids)
		return
	}
	var open [stepRows + 1]uint16
	for from := 0; from < len(ids); from += stepRows {
		for _, i := range x.guess(ids[from:min(from+stepRows, len(ids))], hashes[from:], &open) {
			ids[from+int(i)] = x.place(hashes[from+int(i)]).id()
		}
	}
}

// Claim is Find, but gives the next id to each hash that has no entry, and appends its position to fresh. The caller has reserved them.
func (x *Index) Claim(ids []ID, hashes []uint64, fresh []int32) []int32 {
	var open [stepRows + 1]uint16
	for from := 0; from < len(ids); from += stepRows {
		for _, at := range x.guess(ids[from:min(from+stepRows, len(ids))], hashes[from:], &open) {
			i := from + int(at)
			s := x.place(hashes[i])
			if *s == 0 {
				x.len++
				*s, fresh = slotOf(hashes[i], ID(x.len)), append(fresh, int32(i))
			}
			ids[i] = s.id()
		}
	}
	return fresh
}

// ClaimShared is Claim for a fixed index that many goroutines fill at once. A new entry for hash i gets the id first + i. It returns their
// number, which Len does not count.
func (x *Index) ClaimShared(ids []ID, hashes []uint64, first ID) (fresh int) {
	words, wrap := rawbytes.As[uint64](rawbytes.Of(x.slots)), uint64(len(x.slots)-1)
	for i, hash := range hashes[:len(ids)] {
		// This only loads the cache, since an atomic write lets no other miss overlap.
		ids[i] = ID(atomic.LoadUint64(&words[hash>>(x.shift&63)&wrap]))
	}
	for i, hash := range hashes[:len(ids)] {
		for at := hash >> (x.shift & 63); ; {
			s, own := slot(atomic.LoadUint64(&words[at&wrap])), slotOf(hash, first+ID(i))
			if s == 0 && atomic.CompareAndSwapUint64(&words[at&wrap], 0, uint64(own)) {
				s, fresh = own, fresh+1
			}
			if ids[i] = s.id(); s != 0 && s.has(hash) {
				break
			}
			at += kernel.Bit(s != 0)
		}
	}
	return fresh
}

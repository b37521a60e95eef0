package aggregate

import (
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// hashIndex is an open-addressed table, at most half full.
type hashIndex struct {
	slots []slot
	// entered counts the groups that are in the table.
	entered int
}

// slot is small, so that many fit the CPU's cache. The low bits of hash choose the first slot to try.
type slot struct {
	hash uint32
	id   groupID
}

func hashRow(keys []*vector.Vector, row int) uint32 {
	return uint32(mixRow(vector.FirstHash, keys, row))
}

func mixRow(hash uint64, keys []*vector.Vector, row int) uint64 {
	for _, v := range keys {
		hash = vector.MixHash(hash, v.Digest(row))
	}
	return hash
}

// Bucket returns the bucket of a row's key. Each round uses a different hash function.
func Bucket(keys []*vector.Vector, row, round, buckets int) int {
	hash := mixRow(vector.MixHash(vector.FirstHash, uint64(round)), keys, row)
	return int(hash >> 32 * uint64(buckets) >> 32)
}

// hashColumn mixes one column into the hashes of rows.
func (t *Groups) hashColumn(v *vector.Vector, rows vector.Mask) {
	switch hashes := t.hashes; {
	case v.Type.Kind.Integral() && v.Nulls == nil:
		for row, x := range t.decode(v)[:len(hashes)] {
			hashes[row] = vector.MixHash(hashes[row], uint64(x))
		}
	case v.Type.Kind.Variable() && v.Packed && v.Nulls == nil && int(v.LastCode()) < rows.Count():
		t.digests = t.digests[:0]
		for code := range int(v.LastCode()) + 1 {
			t.digests = append(t.digests, vector.DigestBytes(v.Entry(code)))
		}
		for row := range hashes {
			hashes[row] = vector.MixHash(hashes[row], t.digests[v.Code(row)])
		}
	default:
		for row := range rows.All() {
			hashes[row] = vector.MixHash(hashes[row], v.Digest(row))
		}
	}
}

func (t *Groups) assignByHash(keys []*vector.Vector, rows vector.Mask) {
	t.hashes = resize(t.hashes, len(t.ids))
	kernel.Fill(t.hashes, vector.FirstHash)
	for _, v := range keys {
		t.hashColumn(v, rows)
	}
	t.reserve(rows.Count())
	// Guess each row's group from two slots, and verify the guesses column by column. These loops do not branch on what they read, so their
	// cache misses overlap.
	slots, ids := t.index.slots, t.ids[:len(t.hashes)]
	wrap := uint32(len(slots) - 1)
	for row, wide := range t.hashes {
		hash := uint32(wide)
		first, second := slots[hash&wrap], slots[(hash+1)&wrap]
		ids[row] = max(idIf(first.hash == hash, first.id), idIf(second.hash == hash, second.id))
	}
	for i, v := range keys {
		t.checkGuesses(&t.keys.Columns[i], v, rows)
	}
	for row := range t.unresolved(rows, nil).All() {
		ids[row] = t.probe(keys, row, uint32(t.hashes[row]))
	}
}

func idIf(condition bool, id groupID) groupID { return id & -groupID(kernel.Bit(condition)) }

// checkGuesses drops the guesses that one column shows to be wrong.
func (t *Groups) checkGuesses(stored, v *vector.Vector, rows vector.Mask) {
	ids := t.ids
	if !v.Type.Kind.Integral() || v.Nulls != nil || stored.Nulls != nil {
		for row := range rows.All() {
			ids[row] = idIf(vector.Same(stored, int(ids[row]), v, row), ids[row])
		}
		return
	}
	known := stored.Ints
	for row, x := range t.decode(v)[:len(ids)] {
		ids[row] = idIf(known[ids[row]] == x, ids[row])
	}
}

// probe finds or adds the group of a row. The caller must have reserved a slot.
func (t *Groups) probe(keys []*vector.Vector, row int, hash uint32) groupID {
	index := &t.index
	for at := hash; ; at++ {
		s := &index.slots[at&uint32(len(index.slots)-1)]
		if s.id == noGroup {
			*s = slot{hash, t.add(keys, row)}
			index.entered++
			return s.id
		}
		if s.hash == hash && t.holds(s.id, keys, row) {
			return s.id
		}
	}
}

// holds reports whether a row has the key of a group.
func (t *Groups) holds(id groupID, keys []*vector.Vector, row int) bool {
	for i, v := range keys {
		if !vector.Same(&t.keys.Columns[i], int(id), v, row) {
			return false
		}
	}
	return true
}

// reserve enters the groups that the hash table lacks, and grows it to take more.
func (t *Groups) reserve(more int) {
	index := &t.index
	if needed := 2 * (t.End() + more); needed > len(index.slots) {
		old := index.slots
		index.slots = make([]slot, 1<<bits.Len(uint(max(needed, t.allocated))))
		for _, s := range old {
			if s.id != noGroup {
				index.place(s)
			}
		}
	}
	if index.entered == t.End()-1 {
		return
	}
	stored := t.keys.Vectors()
	for ; index.entered < t.End()-1; index.entered++ {
		index.place(slot{hashRow(stored, index.entered+1), groupID(index.entered + 1)})
	}
}

func (h *hashIndex) place(s slot) {
	wrap := uint32(len(h.slots) - 1)
	at := s.hash & wrap
	for h.slots[at].id != noGroup {
		at = (at + 1) & wrap
	}
	h.slots[at] = s
}

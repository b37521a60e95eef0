package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/hashindex"
)

// lookupRows is how many rows are looked up together. Their slots must still be in the CPU's cache when they are read a second time.
const lookupRows = 1024

// lookup is the memory for finding rows in the hash index.
type lookup struct {
	hasher   hashindex.Hasher
	comparer hashindex.Comparer
	// found has the group of each listed row. The others list rows, or positions among them.
	found         []groupID
	listed, fresh []int32
}

func mixRow(hash uint64, keys []*vector.Vector, row int) uint64 {
	for _, v := range keys {
		hash = kernel.MixHash(hash, v.Digest(row))
	}
	return hash
}

// Bucket returns the bucket of a row's key. Each round uses a different hash function.
func Bucket(keys []*vector.Vector, row, round, buckets int) int {
	hash := mixRow(kernel.MixHash(vector.FirstHash, uint64(round)), keys, row)
	return int(hash >> 32 * uint64(buckets) >> 32)
}

func (t *Groups) assignByHash(keys []*vector.Vector, rows vector.Mask) {
	t.lookup.listed = kernel.Rows(t.lookup.listed, rows, rows.Count())
	if len(t.lookup.listed) < len(t.ids) {
		clear(t.ids)
	}
	t.assignListed(keys, t.lookup.listed)
}

// assignListed sets the ids of the listed rows. It takes rows with equal hashes to be in one group, and then corrects the few that are not.
func (t *Groups) assignListed(keys []*vector.Vector, listed []int32) {
	l := &t.lookup
	for rows := range slices.Chunk(listed, lookupRows) {
		t.reserve(len(rows))
		hashes, before := l.hasher.Rows(keys, rows), len(t.fresh)
		l.found = resize(l.found, len(rows))
		l.fresh = t.index.Claim(l.found, hashes, l.fresh[:0])
		for _, i := range l.fresh {
			t.fresh = append(t.fresh, rows[i])
		}
		if t.addKeys(keys, t.fresh[before:]); len(l.fresh) < len(rows) {
			for i := range l.mismatches(t, keys, rows, l.found).All() {
				l.found[i] = t.probe(keys, int(rows[i]), hashes[i])
			}
		}
		if first := int(rows[0]); int(rows[len(rows)-1]) == first+len(rows)-1 {
			copy(t.ids[first:], l.found)
			continue
		}
		for i, row := range rows {
			t.ids[row] = l.found[i]
		}
	}
}

// mismatches returns the positions of the rows that lack the key of the group that has been found for them.
func (l *lookup) mismatches(t *Groups, keys []*vector.Vector, rows []int32, found []groupID) vector.Mask {
	return l.comparer.Different(keys, t.keys.Vectors(), hashindex.Pairs{Rows: rows, Stored: rawbytes.As[int32](rawbytes.Of(found)), Rising: true})
}

// probe finds or adds the group of a row. The caller must have reserved a slot.
func (t *Groups) probe(keys []*vector.Vector, row int, hash uint64) groupID {
	id := t.search(keys, row, hash)
	if id == noGroup {
		id, t.fresh = groupID(t.End()), append(t.fresh, int32(row))
		t.addKeys(keys, t.fresh[len(t.fresh)-1:])
		t.index.Add(hash, id)
	}
	return id
}

// search returns the group of a row, or noGroup.
func (t *Groups) search(keys []*vector.Vector, row int, hash uint64) groupID {
	return t.index.Search(hash, func(id groupID) bool {
		for i, v := range keys {
			if !vector.Same(&t.keys.Columns[i], int(id), v, row) {
				return false
			}
		}
		return true
	})
}

// reserve enters the groups that the hash index lacks, and grows it to take more.
func (t *Groups) reserve(more int) {
	t.index.Reserve(t.End()-1-t.index.Len()+more, t.allocated/2)
	for t.index.Len() < t.End()-1 {
		first := t.index.Len() + 1
		for i, hash := range t.lookup.hasher.Rows(t.keys.Vectors(), rowRange(first, min(first+lookupRows, t.End()))) {
			t.index.Add(hash, groupID(first+i))
		}
	}
}

// rowRange lists the rows from from, inclusive, to to, exclusive.
func rowRange(from, to int) []int32 {
	rows := make([]int32, to-from)
	for i := range rows {
		rows[i] = int32(from + i)
	}
	return rows
}

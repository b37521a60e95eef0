package aggregate

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// taskGroups is how many groups one core looks up at a time.
const taskGroups = 1 << 14

// searchable reports whether overlap can search t for the keys of other without adding to an index.
func (t *Groups) searchable(other *Groups) bool {
	sameTypes := slices.EqualFunc(t.Keys(), other.Keys(), func(a, b vector.Vector) bool { return a.Type == b.Type })
	return sameTypes && t.End() > minRisingGroups && (t.index.Len() == t.End()-1 || t.rises() && other.rises())
}

// overlap returns, for each group of other, the group of t that has its key, or noGroup. It changes neither, and so uses all cores.
func (t *Groups) overlap(ctx context.Context, other *Groups) ([]groupID, error) {
	found := make([]groupID, other.End())
	return found, wait.Parallel(ctx, (other.End()-1+taskGroups-1)/taskGroups, func(task int) error {
		from := 1 + task*taskGroups
		if to := min(from+taskGroups, other.End()); t.index.Len() == t.End()-1 {
			t.findByHash(found[from:to], other.keys.Vectors(), rowRange(from, to))
		} else {
			t.findByRuns(found[from:to], other.keys.Columns[0].Ints[from-1:to])
		}
		return nil
	})
}

// findByHash sets found to the group of each listed row.
func (t *Groups) findByHash(found []groupID, keys []*vector.Vector, listed []int32) {
	var l lookup
	var positions []int32
	for rows := range slices.Chunk(listed, lookupRows) {
		hashes, ids := l.hasher.Rows(keys, rows), found[:len(rows)]
		t.index.Find(ids, hashes)
		positions, l.listed, l.found = resize(positions, len(rows)), resize(l.listed, len(rows)), resize(l.found, len(rows))
		hits := uint64(0)
		for i, id := range ids {
			positions[hits], l.listed[hits], l.found[hits] = int32(i), rows[i], id
			hits += kernel.Bit(id != noGroup)
		}
		for hit := range l.mismatches(t, keys, l.listed[:hits], l.found).All() {
			i := positions[hit]
			ids[i] = t.search(keys, int(rows[i]), hashes[i])
		}
		found = found[len(rows):]
	}
}

// unmatched returns the positions of ids that have noGroup.
func unmatched(ids []groupID) vector.Mask {
	rows := vector.NewMask(len(ids))
	rows.SetRange(0, len(ids))
	kernel.Keep(rows, rawbytes.Of(ids), 4, uint64(noGroup), uint64(noGroup))
	return rows
}

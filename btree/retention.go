package btree

import (
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// mostPruned limits the pruned gaps that a tree remembers. At the limit, it prunes only in gaps that overlap a remembered one.
const mostPruned = 1024

// Retention says which versions an edit may drop from the leaves that it writes.
type Retention struct {
	// GCWatermark is the oldest snapshot that must stay readable.
	GCWatermark mvcc.Timestamp
	// Gaps is the snapshots above the watermark that nobody reads. A tree that has dropped a version in a gap refuses snapshots there.
	Gaps mvcc.Gaps
	// Complete is a timestamp at or below which no more versions will be merged in. A tombstone up to that timestamp can be dropped if its
	// key has no older version.
	Complete mvcc.Timestamp
}

// pruner applies a Retention to the keys of one edit.
type pruner struct {
	Retention
	// dropped says that a version has been dropped because it lay in a gap.
	dropped bool
}

// newPruner adapts a retention to a tree's own watermark and pruned gaps.
func newPruner(t *Tree, r Retention) *pruner {
	r.GCWatermark = max(r.GCWatermark, t.watermark)
	r.Complete = max(r.Complete, r.GCWatermark)
	r.Gaps = r.Gaps.Within(r.GCWatermark, mvcc.Latest)
	if pruned := t.ranges.pruned; len(pruned) >= mostPruned {
		r.Gaps = slices.DeleteFunc(r.Gaps, func(g mvcc.Gap) bool { return !pruned.Overlap(g) })
	}
	return &pruner{Retention: r}
}

// drops reports whether no snapshot sees the version of a commit. replaced is the timestamp of the key's next newer version, or mvcc.Latest
// if there is none.
func (p *pruner) drops(commit, replaced mvcc.Timestamp) bool {
	if replaced <= p.GCWatermark || commit == replaced {
		return true
	}
	// No snapshot lies below the watermark, where commit may have been stored as zero.
	if replaced == mvcc.Latest || !p.Gaps.Cover(max(commit, p.GCWatermark), replaced) {
		return false
	}
	p.dropped = true
	return true
}

// after returns the pruned gaps of the edited tree, given those of the original.
func (p *pruner) after(pruned mvcc.Gaps) mvcc.Gaps {
	if p.dropped {
		pruned = pruned.Union(p.Gaps)
	}
	return pruned.Within(p.GCWatermark, mvcc.Latest)
}

// gapAsTombstone encodes a pruned gap for storing and sending, as a range tombstone of no keys: both bounds are the gap's start,
// big-endian, and the commit is its end. To a release that does not know gaps, such a tombstone hides nothing, and is dropped when the GC
// watermark passes it.

func gapAsTombstone(g mvcc.Gap) mvcc.RangeTombstone {
	bound := binary.BigEndian.AppendUint64(nil, uint64(g.From))
	return mvcc.RangeTombstone{Keys: key.Range{From: bound, To: bound}, Commit: g.To}
}

func tombstoneAsGap(s mvcc.RangeTombstone) (mvcc.Gap, bool) {
	if len(s.Keys.From) != 8 || !s.Keys.Empty() {
		return mvcc.Gap{}, false
	}
	return mvcc.Gap{From: mvcc.Timestamp(binary.BigEndian.Uint64(s.Keys.From)), To: s.Commit}, true
}

package btree

import (
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// mostPruned bounds the gaps that a tree remembers. With so many, it prunes only where that adds none.
const mostPruned = 1024

// Retention says which versions an edit may drop from the leaves that it writes.
type Retention struct {
	// GCWatermark is the oldest snapshot that must stay readable.
	GCWatermark mvcc.Timestamp
	// Gaps is further snapshots that need not. A tree that has dropped a version in them refuses to be read there.
	Gaps mvcc.Gaps
	// Complete is a timestamp at or below which no further version will be merged in.
	// Up to there, a tombstone with no version under it has nothing to hide.
	Complete mvcc.Timestamp
}

// pruner applies a Retention to the keys of one edit.
type pruner struct {
	Retention
	// dropped says that a version in a gap has been dropped.
	dropped bool
}

// newPruner fits a retention to a tree.
func newPruner(t *Tree, r Retention) *pruner {
	r.GCWatermark = max(r.GCWatermark, t.watermark)
	r.Complete = max(r.Complete, r.GCWatermark)
	r.Gaps = r.Gaps.Within(r.GCWatermark, mvcc.Latest)
	if pruned := t.ranges.pruned; len(pruned) >= mostPruned {
		r.Gaps = slices.DeleteFunc(r.Gaps, func(g mvcc.Gap) bool { return !pruned.Overlap(g) })
	}
	return &pruner{Retention: r}
}

// drops reports whether no snapshot sees a version, given the commit of the next newer one, or mvcc.Latest if it has none.
func (p *pruner) drops(commit, replaced mvcc.Timestamp) bool {
	if replaced <= p.GCWatermark || commit == replaced {
		return true
	}
	// Nobody reads below the horizon, where a timestamp may have been stored as zero.
	if replaced == mvcc.Latest || !p.Gaps.Cover(max(commit, p.GCWatermark), replaced) {
		return false
	}
	p.dropped = true
	return true
}

// after returns the snapshots that the edited tree can't be read at, given those of the tree before.
func (p *pruner) after(pruned mvcc.Gaps) mvcc.Gaps {
	if p.dropped {
		pruned = pruned.Union(p.Gaps)
	}
	return pruned.Within(p.GCWatermark, mvcc.Latest)
}

// A pruned gap is stored and sent as a range tombstone of no keys: both bounds are the gap's start, big-endian, and the
// commit is its end. To a release that knows no gaps, that hides nothing, and goes away when the horizon passes it.

func gapAsErasure(g mvcc.Gap) mvcc.RangeTombstone {
	bound := binary.BigEndian.AppendUint64(nil, uint64(g.From))
	return mvcc.RangeTombstone{Keys: key.Range{From: bound, To: bound}, Commit: g.To}
}

func erasureAsGap(s mvcc.RangeTombstone) (mvcc.Gap, bool) {
	if len(s.Keys.From) != 8 || !s.Keys.Empty() {
		return mvcc.Gap{}, false
	}
	return mvcc.Gap{From: mvcc.Timestamp(binary.BigEndian.Uint64(s.Keys.From)), To: s.Commit}, true
}

package btree

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// RangeChanges is the commits that wrote whole key ranges of a tree without leaving their timestamps in its
// leaves. They are kept beside the root, and reads take them into account, until the horizon passes them.
type RangeChanges struct {
	// Deleted is range tombstones. The versions that they hide are still in the leaves.
	Deleted mvcc.RangeTombstones `cbor:"1,keyasint,omitempty"`
	// Ingested is ranges that had no version before. Their rows are stored with the timestamp zero.
	Ingested []ingestedRange `cbor:"2,keyasint,omitempty"`
	// pruned is the snapshots whose versions may have been dropped. Outside a tree, they are listed in Erased.
	pruned mvcc.Gaps
}

// ingestedRange is a key range that one commit filled by [Edit.Ingest]. It is hidden from snapshots below that commit.
// It has the fields, and therefore the stored encoding, of a range tombstone.
type ingestedRange mvcc.RangeTombstone

// RangeChanges returns what the horizon has yet to pass, as it is stored and sent.
func (t *Tree) RangeChanges() RangeChanges {
	w := RangeChanges{Deleted: slices.Clip(t.ranges.Deleted), Ingested: t.ranges.Ingested}
	for _, g := range t.ranges.pruned {
		w.Deleted = append(w.Deleted, gapAsErasure(g))
	}
	return w
}

// WithRangeChanges returns a copy of t that has the result of another tree's Wholesale in place of its own.
func (t *Tree) WithRangeChanges(stored RangeChanges) *Tree {
	w := RangeChanges{Ingested: stored.Ingested}
	var pruned mvcc.Gaps
	for _, s := range stored.Deleted {
		if g, ok := erasureAsGap(s); ok {
			pruned = append(pruned, g)
		} else {
			w.Deleted = append(w.Deleted, s)
		}
	}
	w.pruned = w.pruned.Union(pruned)
	return t.with(w)
}

func (t *Tree) with(w RangeChanges) *Tree {
	changed := *t
	changed.ranges = w
	return &changed
}

// WithRangeTombstones returns t with further range tombstones, which lie above its horizon. It ignores those that it has.
func (t *Tree) WithRangeTombstones(tombstones mvcc.RangeTombstones) *Tree {
	if len(tombstones) == 0 {
		return t
	}
	return t.with(t.ranges.and(RangeChanges{Deleted: slices.DeleteFunc(slices.Clone(tombstones), t.ranges.Deleted.Has)}))
}

// Hidden appends, as erasures, what a snapshot must not see of some keys.
func (t *Tree) Hidden(dst mvcc.RangeTombstones, keys key.Range, snapshot mvcc.Timestamp) mvcc.RangeTombstones {
	for _, loaded := range t.ranges.Ingested {
		if r := loaded.Keys.Intersect(keys); loaded.Commit > snapshot && !r.Empty() {
			dst = append(dst, mvcc.RangeTombstone{Keys: r, Commit: mvcc.Latest})
		}
	}
	return t.ranges.Deleted.AppendWithin(dst, keys, snapshot)
}

// Plain reports whether a snapshot can be read from the leaves alone.
func (t *Tree) Plain(snapshot mvcc.Timestamp) bool {
	return t.readable(snapshot) && len(t.ranges.Deleted)+len(t.ranges.Ingested) == 0
}

// Hides is Hidden for one version.
func (t *Tree) Hides(k []byte, commit, snapshot mvcc.Timestamp) bool {
	return t.ranges.Deleted.Hide(k, commit, snapshot) ||
		slices.ContainsFunc(t.ranges.Ingested, func(r ingestedRange) bool { return r.Commit > snapshot && r.Keys.Contains(k) })
}

// Newest returns the greatest timestamp, or zero.
func (w RangeChanges) Newest() (newest mvcc.Timestamp) {
	for _, r := range w.Deleted {
		newest = max(newest, r.Commit)
	}
	for _, r := range w.Ingested {
		newest = max(newest, r.Commit)
	}
	return newest
}

// clip returns the part of the changes that lies within keys and was committed above a timestamp.
func (w RangeChanges) clip(keys key.Range, above mvcc.Timestamp) RangeChanges {
	return RangeChanges{clipRanges(w.Deleted, keys, above), clipRanges(w.Ingested, keys, above), w.pruned}
}

func clipRanges[T mvcc.RangeTombstone | ingestedRange](ranges []T, keys key.Range, above mvcc.Timestamp) (kept []T) {
	for _, each := range ranges {
		r := mvcc.RangeTombstone(each)
		if r.Keys = r.Keys.Intersect(keys); r.Commit > above && !r.Keys.Empty() {
			kept = append(kept, T(r))
		}
	}
	return kept
}

func (w RangeChanges) and(other RangeChanges) RangeChanges {
	return RangeChanges{slices.Concat(w.Deleted, other.Deleted), slices.Concat(w.Ingested, other.Ingested), w.pruned.Union(other.pruned)}
}

// due returns the erasures at or below a horizon, but for most of those that a later one of them covers.
// An old snapshot may have held back very many, so it compares only neighbours.
func (w RangeChanges) due(watermark mvcc.Timestamp) (due mvcc.RangeTombstones) {
	passed := w.Deleted.AppendWithin(nil, key.Range{}, watermark)
	slices.SortFunc(passed, func(a, b mvcc.RangeTombstone) int {
		return cmp.Or(bytes.Compare(a.Keys.From, b.Keys.From), cmp.Compare(b.Commit, a.Commit))
	})
	for _, s := range passed {
		if !due[max(len(due)-1, 0):].HideAll(s.Keys, s.Commit-1) {
			due = append(due, s)
		}
	}
	return due
}

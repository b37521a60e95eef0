package btree

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// RangeChanges lists the commits that changed whole key ranges without writing their timestamps to the leaves. They are kept beside the
// root, and reads take them into account, until the GC watermark passes them.
type RangeChanges struct {
	// Deleted has the range tombstones. The versions that they hide are still in the leaves.
	Deleted mvcc.RangeTombstones `cbor:"1,keyasint,omitempty"`
	// Ingested has the ranges that bulk loads have filled. Their rows are stored with the timestamp zero.
	Ingested []ingestedRange `cbor:"2,keyasint,omitempty"`
	// pruned is the snapshots whose versions may have been dropped. When stored or sent, they are listed in Deleted instead.
	pruned mvcc.Gaps
}

// ingestedRange is a key range that one commit filled by [Edit.Ingest]. It is hidden from snapshots below that commit.
// It has the fields, and therefore the stored encoding, of a range tombstone.
type ingestedRange mvcc.RangeTombstone

// RangeChanges returns the tree's range changes in the form that is stored and sent.
func (t *Tree) RangeChanges() RangeChanges {
	c := RangeChanges{Deleted: slices.Clip(t.ranges.Deleted), Ingested: t.ranges.Ingested}
	for _, g := range t.ranges.pruned {
		c.Deleted = append(c.Deleted, gapAsTombstone(g))
	}
	return c
}

// WithRangeChanges returns t with its range changes replaced by the result of a call of [Tree.RangeChanges].
func (t *Tree) WithRangeChanges(stored RangeChanges) *Tree {
	c := RangeChanges{Ingested: stored.Ingested}
	var pruned mvcc.Gaps
	for _, s := range stored.Deleted {
		if g, ok := tombstoneAsGap(s); ok {
			pruned = append(pruned, g)
		} else {
			c.Deleted = append(c.Deleted, s)
		}
	}
	c.pruned = c.pruned.Union(pruned)
	return t.with(c)
}

func (t *Tree) with(c RangeChanges) *Tree {
	changed := *t
	changed.ranges = c
	return &changed
}

// WithRangeTombstones returns t with more range tombstones, which must lie above its GC watermark. Duplicates are ignored.
func (t *Tree) WithRangeTombstones(tombstones mvcc.RangeTombstones) *Tree {
	if len(tombstones) == 0 {
		return t
	}
	return t.with(t.ranges.union(RangeChanges{Deleted: slices.DeleteFunc(slices.Clone(tombstones), t.ranges.Deleted.Has)}))
}

// Hidden appends range tombstones that cover what a snapshot must not see within keys: deleted ranges, and ranges ingested later.
func (t *Tree) Hidden(dst mvcc.RangeTombstones, keys key.Range, snapshot mvcc.Timestamp) mvcc.RangeTombstones {
	for _, loaded := range t.ranges.Ingested {
		if r := loaded.Keys.Intersect(keys); loaded.Commit > snapshot && !r.Empty() {
			dst = append(dst, mvcc.RangeTombstone{Keys: r, Commit: mvcc.Latest})
		}
	}
	return t.ranges.Deleted.AppendWithin(dst, keys, snapshot)
}

// Plain reports whether a snapshot can be read from the leaves alone, with no range changes to consider.
func (t *Tree) Plain(snapshot mvcc.Timestamp) bool {
	return t.readable(snapshot) && len(t.ranges.Deleted)+len(t.ranges.Ingested) == 0
}

// Hides reports whether a range change hides one version from a snapshot.
func (t *Tree) Hides(k []byte, commit, snapshot mvcc.Timestamp) bool {
	return t.ranges.Deleted.Hide(k, commit, snapshot) ||
		slices.ContainsFunc(t.ranges.Ingested, func(r ingestedRange) bool { return r.Commit > snapshot && r.Keys.Contains(k) })
}

// Newest returns the greatest timestamp, or zero.
func (c RangeChanges) Newest() (newest mvcc.Timestamp) {
	for _, r := range c.Deleted {
		newest = max(newest, r.Commit)
	}
	for _, r := range c.Ingested {
		newest = max(newest, r.Commit)
	}
	return newest
}

// clip returns the part of the changes that lies within keys and was committed above a timestamp.
func (c RangeChanges) clip(keys key.Range, above mvcc.Timestamp) RangeChanges {
	return RangeChanges{clipRanges(c.Deleted, keys, above), clipRanges(c.Ingested, keys, above), c.pruned}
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

func (c RangeChanges) union(other RangeChanges) RangeChanges {
	return RangeChanges{slices.Concat(c.Deleted, other.Deleted), slices.Concat(c.Ingested, other.Ingested), c.pruned.Union(other.pruned)}
}

// due returns the range tombstones at or below a GC watermark, leaving out most of those that a newer one covers. An old snapshot may have
// held back very many, so only neighbours in key order are compared.
func (c RangeChanges) due(watermark mvcc.Timestamp) (due mvcc.RangeTombstones) {
	visible := c.Deleted.AppendWithin(nil, key.Range{}, watermark)
	slices.SortFunc(visible, func(a, b mvcc.RangeTombstone) int {
		return cmp.Or(bytes.Compare(a.Keys.From, b.Keys.From), cmp.Compare(b.Commit, a.Commit))
	})
	for _, s := range visible {
		if !due[max(len(due)-1, 0):].HideAll(s.Keys, s.Commit-1) {
			due = append(due, s)
		}
	}
	return due
}

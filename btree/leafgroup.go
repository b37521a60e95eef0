package btree

import (
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// A plain leaf of wide rows has few of them, so a query of a few columns spends its time going from leaf to leaf. Once queries keep reading a
// run of such leaves, the page cache holds those columns of the whole run as one leaf. A branch never changes, so neither do its groups.
const (
	leastGroupLeaves = 4
	// visitsToGather is the scan that first reads a group as one. Gathering costs about as much as the scans before it.
	visitsToGather = 3
)

// leafGroup is some neighbouring children of a bottom branch.
type leafGroup struct {
	// child sums up the members, and has no block.
	child
	members []child
	// position is that of the first member in the branch.
	position int
	visits   atomic.Int32
}

// groupOf returns the group of child i, or nil.
func (t *Tree) groupOf(b *branch, i int) *leafGroup {
	groups := b.groups.Load()
	if groups == nil {
		b.groups.CompareAndSwap(nil, new(t.forest.group(b.children)))
		groups = b.groups.Load()
	}
	for _, g := range *groups {
		if g.position <= i && i < g.position+len(g.members) {
			return g
		}
	}
	return nil
}

// group divides leaves into groups that are no larger than a striped leaf. It leaves out those that scans treat in ways of their own.
func (f *Forest) group(leaves []child) (groups []*leafGroup) {
	for from := 0; from < len(leaves); {
		var sum child
		to := from
		for ; to < len(leaves); to++ {
			c := &leaves[to]
			if c.hot || c.isLarge() || c.rows <= 0 || sum.rows+sum.dead+c.rows+c.dead > int64(f.shape.LeafRows) || sum.bytes+c.bytes > int64(f.stripedTextBytes()) {
				break
			}
			sum.rows, sum.dead, sum.bytes = sum.rows+c.rows, sum.dead+c.dead, sum.bytes+c.bytes
			sum.newest, sum.dirty = max(sum.newest, c.newest), sum.dirty || c.dirty
		}
		if to-from >= leastGroupLeaves {
			sum.page, sum.first = new(page), leaves[from].first
			groups = append(groups, &leafGroup{child: sum, members: leaves[from:to], position: from})
		}
		from = max(to, from+1)
	}
	return groups
}

// groupSpan returns the span of the group of child i, if a scan of r is to read that as one leaf. bounds is the key range of the branch.
func (cursor *Cursor) groupSpan(t *Tree, b *branch, i int, r, bounds key.Range, scan *Scan) (_ Span, ok bool) {
	g := t.groupOf(b, i)
	if g == nil {
		return Span{}, false
	}
	last := g.position + len(g.members) - 1
	bounds = bounds.Intersect(b.bounds(g.position, last))
	own := bounds.Intersect(key.Range{From: g.first})
	if cached := g.page.partial.Load(); cached == nil || !cached.has(scan.Places) {
		if !r.Covers(own) || g.visits.Add(1) < visitsToGather {
			return Span{}, false
		}
		for m := range g.members {
			if cursor.skips(t, &g.members[m], scan, true) {
				g.visits.Store(0)
				return Span{}, false
			}
		}
	}
	cursor.next = last + 1
	return Span{Range: r.Intersect(bounds), Bounds: own, tree: t, leaf: &g.child, group: g}, true
}

// groupLeaf returns a group as one leaf, with at least the key and the columns at some places. Nil stands for every column.
func (t *Tree) groupLeaf(g *leafGroup, places []int) (*Leaf, error) {
	if places == nil {
		for place := range t.table.Columns {
			places = append(places, place)
		}
	}
	pages, cached := &t.forest.pages, g.page.partial.Load()
	if cached != nil && cached.has(places) {
		g.page.touch()
		return &cached.Leaf, nil
	}
	places = slices.Concat(places, t.table.Key)
	if cached != nil {
		places = slices.AppendSeq(places, cached.loaded.All())
	}
	gathered, err := t.gather(g.members, places)
	if err != nil {
		return nil, err
	}
	// If the group does not stay cached, the next few scans read its members again.
	g.visits.Store(0)
	pages.admitGathered(g.page, gathered)
	return &gathered.Leaf, nil
}

// gather joins some columns of some leaves. It caches none of those.
func (t *Tree) gather(leaves []child, places []int) (*partialLeaf, error) {
	gathered, b := t.newPartial(places), newBuilder(t.table, new(pruner))
	defer b.release()
	b.wanted = gathered.wants
	for i := range leaves {
		c, base := &leaves[i], leaves[i].page.leaf.Load()
		if part := c.page.partial.Load(); base == nil && part != nil && part.has(places) {
			base = &part.Leaf
		}
		var versions versionList
		var watermark mvcc.Timestamp
		if base == nil {
			var err error
			if base, versions, watermark, err = t.readSomeParts(c, gathered.wants); err != nil {
				return nil, err
			}
		}
		b.pruner.GCWatermark, b.pruner.Complete = watermark, watermark
		if err := b.merge(base, whole(versions), b.addKey); err != nil {
			return nil, err
		}
	}
	return gathered, b.finish(&gathered.Leaf)
}

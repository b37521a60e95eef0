package btree

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Span is one step of a scan: a key range, and the leaf that holds it, unless there is nothing to read.
type Span struct {
	Range key.Range
	// Bounds is the key range of the whole leaf.
	Bounds key.Range
	// Dead counts the dead versions in the leaves that were skipped for having no live row. Pruned says that others were skipped too.
	Dead   int64
	Pruned bool
	tree   *Tree
	leaf   *child
	// group is set if leaf stands for several.
	group *leafGroup
	// warm is the leaf, if it was cached.
	warm *Leaf
	// part is set for a span that EachPart visits.
	part *peeker
}

// Scan says how a scan goes through a tree.
type Scan struct {
	Snapshot mvcc.Timestamp
	Reverse  bool
	// A subtree is skipped if the snapshot sees no row in it, or if MayMatch is set and rejects its statistics. But it may hide an older
	// version outside the tree, so it is read anyway if it has a timestamp above SkipThrough.
	SkipThrough mvcc.Timestamp
	MayMatch    func(vector.Summary) bool
	// Places, unless it is nil, has the columns that are read, and lets a span have a group of small leaves. Only LeafWith and LeafIn read those.
	Places []int
}

// Cursor remembers the position of the last span, so that the next one seldom needs a walk from the root. Its zero value is ready to use.
type Cursor struct {
	tree *Tree
	// bottom is the parent of the last leaf, and bounds is its key range.
	bottom *branch
	bounds key.Range
	// next is a guess of the child at which the next span starts.
	next  int
	stats summary
	// unskipped counts the leaves since the last that was skipped.
	unskipped int
}

// worthAsking reports whether to test a cached leaf's statistics. After a long run without a skipped leaf, only a sample is tested.
func (cursor *Cursor) worthAsking() bool {
	const longRun, sample = 16, 8
	return cursor.unskipped < longRun || cursor.unskipped%sample == 0
}

// skips reports whether a scan can skip a subtree. It tests the statistics only if ask is set.
func (cursor *Cursor) skips(t *Tree, c *child, scan *Scan, ask bool) bool {
	switch {
	case c.newest > scan.SkipThrough:
		return false
	case c.newest <= scan.Snapshot && c.rows == 0:
		return true
	case !ask || scan.MayMatch == nil || c.hot && c.newest > scan.Snapshot:
		// The version of a hot key may be in another subtree.
		return false
	default:
		cursor.stats.reset(c.stats, t.table)
		return !scan.MayMatch(&cursor.stats)
	}
}

// skip adds a subtree to those that a span passes over.
func (s *Span) skip(c *child, snapshot mvcc.Timestamp) {
	if c.rows == 0 && c.newest <= snapshot {
		s.Dead += c.dead
	} else {
		s.Pruned = true
	}
}

// FirstSpan returns the span at the start of r, or in reverse at its end. r must not be empty. With an error, the span has the key range of
// the branch that could not be read.
func (t *Tree) FirstSpan(r key.Range, scan Scan) (Span, error) {
	return new(Cursor).FirstSpan(t, r, &scan)
}

// FirstSpan is like [Tree.FirstSpan].
func (cursor *Cursor) FirstSpan(t *Tree, r key.Range, scan *Scan) (_ Span, err error) {
	b, bounds, height := cursor.bottom, cursor.bounds, 0
	if cursor.tree != t || !bounds.Starts(r, scan.Reverse) {
		if t.empty() || cursor.skips(t, &t.root, scan, true) {
			s := Span{Range: r}
			s.skip(&t.root, scan.Snapshot)
			return s, nil
		}
		bounds, height = key.Range{}, t.height
		b, err = t.branch(&t.root)
	}
	for ; err == nil; height-- {
		if height == 0 {
			cursor.tree, cursor.bottom, cursor.bounds = t, b, bounds
		}
		first, step, fraction := cursor.next, 1, 0.0
		if scan.Reverse || first == 0 || first >= len(b.children) || !bytes.Equal(b.first(first), r.From) {
			first, step = b.edge(r, scan.Reverse)
			fraction = b.fraction(first, r.From)
		}
		if height == 0 && scan.Places != nil {
			if s, ok := cursor.groupSpan(t, b, first, r, bounds, scan); ok {
				return s, nil
			}
		}
		c := &b.children[first]
		var warm *Leaf
		if cursor.next = first + 1; height == 0 {
			warm = t.warmLeaf(b, first, fraction)
		}
		if cursor.skips(t, c, scan, warm == nil && c.page.partial.Load() == nil || cursor.worthAsking()) {
			cursor.unskipped = 0
			return cursor.skipFrom(t, b, first, step, r.Intersect(bounds), scan), nil
		}
		switch bounds = bounds.Intersect(b.bounds(first, first)); {
		case height == 0 && c.hot:
			return t.hotSpan(c, r, bounds, scan.Snapshot)
		case height == 0:
			cursor.unskipped++
			return Span{Range: r.Intersect(bounds), Bounds: bounds.Intersect(key.Range{From: b.first(first)}), tree: t, leaf: c, warm: warm}, nil
		}
		b, err = t.branch(c)
	}
	return Span{Range: r.Intersect(bounds)}, err
}

// skipFrom returns the span within r of a child that is skipped, and of all that follow it and can be skipped too.
func (cursor *Cursor) skipFrom(t *Tree, b *branch, first, step int, r key.Range, scan *Scan) (s Span) {
	last := first
	s.skip(&b.children[first], scan.Snapshot)
	for i := first + step; i >= 0 && i < len(b.children) && cursor.skips(t, &b.children[i], scan, true); i += step {
		s.skip(&b.children[i], scan.Snapshot)
		last, cursor.next = i, i+1
	}
	s.Range = r.Intersect(b.bounds(min(first, last), max(first, last)))
	return s
}

// edge returns the child where a scan of r starts, and the step to the next.
func (b *branch) edge(r key.Range, reverse bool) (first, step int) {
	if !reverse {
		return b.route(r.From), 1
	}
	if len(r.To) == 0 {
		return len(b.children) - 1, -1
	}
	if first = b.route(r.To); first > 0 && bytes.Equal(b.children[first].first, r.To) {
		first--
	}
	return first, -1
}

// HasLeaf reports whether there is a leaf to read.
func (s Span) HasLeaf() bool { return s.leaf != nil }

// LargeBytes returns the size of the span's leaf if its readers must take turns, and otherwise zero.
func (s Span) LargeBytes() int64 {
	if s.leaf == nil {
		return 0
	}
	return s.leaf.largeBytes()
}

// Rows estimates the live rows of the span's leaf.
func (s Span) Rows() int64 {
	if s.leaf == nil {
		return 0
	}
	return s.leaf.rows
}

// Newest returns an upper bound of the timestamps in the leaf. The span must have a leaf.
func (s Span) Newest() mvcc.Timestamp { return s.leaf.newest }

// Count returns the number of rows that a snapshot sees in the whole leaf, if the leaf's summary is enough to tell.
func (s Span) Count(snapshot mvcc.Timestamp) (rows int, known bool) {
	if s.leaf == nil || s.leaf.dirty || s.leaf.newest > snapshot {
		return 0, false
	}
	return int(s.leaf.rows), true
}

// Skipped returns the span without its leaf, whose rows a range tombstone hides.
func (s Span) Skipped() Span { return Span{Range: s.Range, Dead: s.leaf.rows + s.leaf.dead} }

// Cached returns the leaf if some of its columns are in memory, or else nil.
func (s Span) Cached() *Leaf {
	if s.leaf == nil {
		return nil
	}
	if l := s.leaf.page.partial.Load(); l != nil {
		return &l.Leaf
	}
	return s.leaf.page.leaf.Load()
}

// Leaf returns the leaf, which may also have keys outside the span. It is safe for many goroutines.
func (s Span) Leaf() (*Leaf, error) {
	if s.leaf == nil {
		return &Leaf{}, nil
	}
	if s.warm != nil {
		return s.warm, nil
	}
	return s.tree.scannedLeaf(s.leaf)
}

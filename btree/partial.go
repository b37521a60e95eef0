package btree

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// partialShare is the share of the page cache from which a tree is read column by column. In a smaller one, plain leaves and those
// with deltas are read whole, so that point reads find them too, and flushes keep them up to date.
const partialShare = 16

// partialLeaf is a leaf of which only some columns have been read. The others are empty vectors.
type partialLeaf struct {
	Leaf
	// loaded has the places of those columns.
	loaded vector.Mask
}

// newPartial returns an empty leaf, for the columns at some places.
func (t *Tree) newPartial(places []int) *partialLeaf {
	l := &partialLeaf{loaded: vector.NewMask(len(t.table.Columns))}
	for _, place := range places {
		if place < len(t.table.Columns) {
			l.loaded.Set(place)
		}
	}
	return l
}

func (l *partialLeaf) wants(place int) bool { return place < 64*len(l.loaded) && l.loaded.Has(place) }

func (l *partialLeaf) has(places []int) bool {
	return !slices.ContainsFunc(places, func(place int) bool { return place < len(l.Columns) && !l.loaded.Has(place) })
}

// Lacks reports whether the leaf is stored by columns, and must be read for one of those at some places.
func (s Span) Lacks(places []int) bool {
	if s.leaf == nil || !s.leaf.striped || len(s.leaf.deltas) > 0 || s.leaf.page.leaf.Load() != nil {
		return false
	}
	cached := s.leaf.page.partial.Load()
	return cached == nil || !cached.has(places)
}

// LeafWith is Leaf for a scan that reads only the columns at some places, and can seek only if those include the key. Nil stands for every
// column. The columns that a query scans then stay cached even if the whole table is many times the size of the cache.
func (s Span) LeafWith(places []int) (*Leaf, error) {
	if s.group != nil {
		return s.tree.groupLeaf(s.group, places)
	}
	c := s.leaf
	if c == nil || places == nil || s.warm != nil || c.page.leaf.Load() != nil {
		return s.Leaf()
	}
	pages, earlier := &s.tree.forest.pages, c.page.partial.Load()
	if earlier != nil && earlier.has(places) {
		c.page.touch()
		return &earlier.Leaf, nil
	}
	if c.page.earlier.Load() != nil || (len(c.deltas) > 0 || !c.striped) && s.tree.Bytes() < pages.limit/partialShare {
		return s.Leaf()
	}
	l, err := s.tree.readPartial(c, places, earlier)
	if err != nil {
		return nil, err
	}
	switch {
	case !pages.accepts(c):
	case l.loaded.RunEnd(0) >= len(l.Columns):
		pages.admitScanned(c.page, &l.Leaf)
	default:
		pages.admitPartial(c.page, l)
	}
	return &l.Leaf, nil
}

// readPartial reads the columns at some places, unless an earlier version of the leaf, which may be nil, has them. While the cache has
// room, it also keeps that version's other columns.
func (t *Tree) readPartial(c *child, places []int, earlier *partialLeaf) (*partialLeaf, error) {
	l := t.newPartial(places)
	kept := func(place int) bool {
		return earlier != nil && place < len(earlier.Columns) && earlier.loaded.Has(place)
	}
	read := t.readColumns
	if len(c.deltas) > 0 {
		read = t.readMergedColumns
	}
	if err := read(c, func(place int) bool { return l.wants(place) && !kept(place) }, &l.Leaf); err != nil {
		return nil, err
	}
	roomy := t.forest.pages.hasHeadroom()
	for place := range l.Columns {
		if kept(place) && (roomy || l.loaded.Has(place)) {
			l.Columns[place], l.bytes = earlier.Columns[place], l.bytes+earlier.Columns[place].Size()
			l.loaded.Set(place)
		}
	}
	if l.Len > 0 {
		l.indexKey()
	}
	return l, nil
}

// readColumns reads the wanted columns of a leaf, without its deltas.
func (t *Tree) readColumns(c *child, wanted func(place int) bool, l *Leaf) error {
	if c.striped {
		return t.readStripedColumns(c, wanted, l)
	}
	stored, err := t.forest.blocks.ReadSections(c.ref, func(section int) bool {
		return section < sectionFirstColumn || wanted(section-sectionFirstColumn)
	})
	if err != nil {
		return err
	}
	if err = errWrongBlock; stored.Kind == block.Leaf && stored.Table == t.table.ID {
		err = l.decode(stored.Sections, t.table)
	}
	if err != nil {
		return t.forest.blocks.Corrupt(c.ref, err)
	}
	return nil
}

// readMergedColumns reads the wanted columns and the key of a leaf, and merges its deltas into those.
func (t *Tree) readMergedColumns(c *child, wanted func(place int) bool, l *Leaf) error {
	needed := func(place int) bool { return wanted(place) || t.isKey(place) }
	base, versions, watermark, err := t.readSomeParts(c, needed)
	if err != nil {
		return err
	}
	return l.merge(t.table, base, versions, watermark, needed)
}

// readSomeParts is readParts for only the wanted columns.
func (t *Tree) readSomeParts(c *child, wanted func(place int) bool) (base *Leaf, versions versionList, watermark mvcc.Timestamp, err error) {
	base = new(Leaf)
	if err = t.readColumns(c, wanted, base); err == nil {
		versions, watermark, err = t.readDeltas(c.deltas)
	}
	return base, versions, watermark, err
}

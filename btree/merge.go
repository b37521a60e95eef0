package btree

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
)

// merge adds the rows of a leaf merged with new versions. addKey adds each key that has new versions.
func (b *builder) merge(l *Leaf, versions window, addKey func(l *Leaf, from, to int, versions window) error) error {
	next, seeker := 0, Seeker{Leaf: l}
	for versions.Len() > 0 {
		k := versions.At(0).Key
		from, found := l.Len, false
		if next < l.Len {
			from, found = seeker.Seek(k)
		}
		b.addRows(l, next, from)
		if next = from; found {
			next = l.keyEnd(from)
		}
		if err := addKey(l, from, next, versions.takeKey(k)); err != nil {
			return err
		}
	}
	b.addRows(l, next, l.Len)
	return nil
}

// mergeLeaf merges a leaf and new versions into one in-memory leaf, without a limit on its size.
func mergeLeaf(table *row.Format, l *Leaf, versions versionList, watermark mvcc.Timestamp) (*Leaf, error) {
	merged := newLeaf(len(table.Columns))
	return merged, merged.merge(table, l, versions, watermark, everyColumn)
}

// merge makes a new leaf the result of mergeLeaf for only some columns, which include the key. It leaves the others empty.
func (l *Leaf) merge(table *row.Format, base *Leaf, versions versionList, watermark mvcc.Timestamp, wanted func(place int) bool) error {
	b := newBuilder(table, &pruner{Retention: Retention{GCWatermark: watermark, Complete: watermark}})
	defer b.release()
	b.wanted = wanted
	if err := b.merge(base, whole(versions), b.addKey); err != nil {
		return err
	}
	return b.finish(l)
}

// finish makes a new leaf of all the rows, in memory only.
func (b *builder) finish(l *Leaf) error {
	if l.table = b.table; len(b.rows) == 0 {
		return nil
	}
	b.encode(0, len(b.rows))
	return l.decode(b.encoder.sections(slices.Clone(b.encoder.data)), b.table)
}

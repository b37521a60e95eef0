package btree

import (
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/column"
)

// Leaf holds versions as columns, one row for each, in the order of mvcc.Compare. Keys are not stored apart from their columns. All
// versions of a key are in the same leaf, unless the key is hot.
type Leaf struct {
	// Batch has a vector for each column that the table had when the leaf was written, and no mask.
	vector.Batch
	// intKey is the key column if the key is a single integer, and firstInt and lastInt are then its bounds.
	intKey            *vector.Vector
	firstInt, lastInt int64
	// ints is made by the first read of a few rows, since scans have no use for it.
	ints   atomic.Pointer[intIndex]
	newest mvcc.Timestamp
	// deleted marks the tombstones, and older marks the rows that have the same key as the row before. Either may be nil.
	deleted, older vector.Mask
	table          *row.Format
	// texts is set if the key starts with a string, and the leaf is large.
	texts *textIndex
	bytes int
	// commits has each row's timestamp, or NULL if that is at or below the GC watermark.
	commits vector.Vector
}

// The sections of a leaf's block. A mask with no bit set has an empty section.
const (
	// uvarint schema version, rows, newest timestamp, and the id of each column
	sectionHeader = iota
	sectionCommits
	sectionDeleted
	sectionOlder
	sectionFirstColumn
)

const (
	vectorFootprint = 192
	fewColumns      = 5
	// leafHeadBytes is the size of a Leaf with its first columns.
	leafHeadBytes = (2 + fewColumns) * vectorFootprint
)

var commitType = value.Type{Kind: value.Int64}

// decodeLeaf returns a leaf that refers to sections, which must be aligned to 8 bytes.
func decodeLeaf(sections [][]byte, table *row.Format) (*Leaf, error) {
	l := newLeaf(len(sections) - sectionFirstColumn)
	return l, l.decode(sections, table)
}

// newLeaf allocates the vectors of a narrow table together with the leaf, which saves each read a cache miss.
func newLeaf(columns int) *Leaf {
	switch {
	case columns <= fewColumns:
		both := new(struct {
			Leaf
			space [fewColumns]vector.Vector
		})
		both.Columns = both.space[:0]
		return &both.Leaf
	case columns <= 2*fewColumns:
		both := new(struct {
			Leaf
			space [2 * fewColumns]vector.Vector
		})
		both.Columns = both.space[:0]
		return &both.Leaf
	default:
		return new(Leaf)
	}
}

// decodeLeafHeader returns the rows and the newest timestamp of a leaf with so many columns.
func decodeLeafHeader(data []byte, columns int, table *row.Format) (rows int, newest mvcc.Timestamp, _ error) {
	header := codec.NewReader(data)
	version, rows, newest := schema.Version(header.Uvarint()), int(int32(header.Uvarint())), mvcc.Timestamp(header.Uvarint())
	if columns <= 0 || columns > len(table.Columns) || version == 0 || table.ColumnsAt(version) != columns {
		return 0, 0, codec.ErrMalformed
	}
	for i := range columns {
		if schema.ColumnID(header.Uvarint()) != table.Columns[i].ID {
			return 0, 0, codec.ErrMalformed
		}
	}
	return rows, newest, nil
}

// reset makes l a leaf whose columns have not been read.
func (l *Leaf) reset(table *row.Format, rows, columns int, newest mvcc.Timestamp) {
	*l = Leaf{Batch: vector.Batch{Len: rows, Columns: slices.Grow(l.Columns[:0], columns)[:columns]}, table: table, newest: newest}
	for i := range l.Columns {
		l.Columns[i] = vector.Vector{Type: table.Columns[i].Type}
	}
}

// decode leaves a column empty if its section is nil, because that has not been read.
func (l *Leaf) decode(sections [][]byte, table *row.Format) error {
	if len(sections) <= sectionFirstColumn {
		return codec.ErrMalformed
	}
	rows, newest, err := decodeLeafHeader(sections[sectionHeader], len(sections)-sectionFirstColumn, table)
	if err != nil {
		return err
	}
	l.reset(table, rows, len(sections)-sectionFirstColumn, newest)
	for i, section := range sections[sectionFirstColumn:] {
		if section == nil {
			continue
		}
		if l.Columns[i], err = column.Decode(l.Columns[i].Type, rows, section); err != nil {
			return err
		}
	}
	if l.commits, err = column.Decode(commitType, l.Len, sections[sectionCommits]); err != nil {
		return err
	}
	if l.deleted, err = decodeMask(sections[sectionDeleted], l.Len); err != nil {
		return err
	}
	if l.older, err = decodeMask(sections[sectionOlder], l.Len); err != nil || l.isOlder(0) {
		return codec.ErrMalformed
	}
	l.indexKey()
	for _, section := range sections {
		l.bytes += len(section)
	}
	return nil
}

// indexKey prepares the search of a leaf whose key has been read.
func (l *Leaf) indexKey() {
	l.texts = newTextIndex(&l.Columns[l.table.Key[0]])
	if key := &l.Columns[l.table.Key[0]]; len(l.table.Key) == 1 && key.Type.Kind.Integral() && key.Len > 0 {
		l.intKey, l.firstInt, l.lastInt = key, key.Int(0), key.Int(l.Len-1)
	}
}

func decodeMask(section []byte, rows int) (vector.Mask, error) {
	if len(section) == 0 {
		return nil, nil
	}
	r := codec.NewReader(section)
	m := column.DecodeMask(&r, rows)
	return m, r.Err()
}

func (l *Leaf) footprint() int {
	bytes := l.bytes + (2+cap(l.Columns))*vectorFootprint
	if l.wantsIntIndex() {
		bytes += 2 << intIndexBits
	}
	if l.texts != nil {
		bytes += 8 * len(l.texts.heads)
	}
	return bytes
}

// stringBytes returns the size of the string data in some columns.
func stringBytes(columns []vector.Vector) (size int) {
	for i := range columns {
		size += len(columns[i].Data)
	}
	return size
}

func (l *Leaf) isOlder(i int) bool   { return l.older != nil && l.older.Has(i) }
func (l *Leaf) isDeleted(i int) bool { return l.deleted != nil && l.deleted.Has(i) }

// Commit returns the timestamp of row i. A timestamp at or below the GC watermark may be returned as zero.
func (l *Leaf) Commit(i int) mvcc.Timestamp {
	if l.newest == 0 || l.commits.IsNull(i) {
		return 0
	}
	return mvcc.Timestamp(l.commits.Int(i))
}

// keyAt returns the key of row i.
func (l *Leaf) keyAt(i int) []byte { return l.table.AppendKeyAt(nil, l.Columns, i) }

// keyEnd returns the row after the last version of row i's key.
func (l *Leaf) keyEnd(i int) int {
	if l.older == nil {
		return i + 1
	}
	return min(l.older.RunEnd(i+1), l.Len)
}

// row returns row i, or no row for a tombstone.
func (l *Leaf) row(i int) row.Ref {
	if l.isDeleted(i) {
		return row.Ref{}
	}
	return row.Ref{Batch: &l.Batch, At: i}
}

package btree

import (
	"bytes"
	"sort"

	"github.com/kivi-engine/kivi/internal/binread"
	"github.com/kivi-engine/kivi/internal/column"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Leaf is versions in the order of mvcc.Compare, a row for each, held as
// columns. A key is stored only as its columns, and all its versions are in one leaf.
type Leaf struct {
	Len int
	// Columns has a vector for each column that the table had when the leaf was written.
	Columns []vector.Vector
	// intKey is the key, if that is one integral column.
	intKey *vector.Vector
	table  *row.Format
	// deleted holds the tombstones, and older the rows with the key of the row before. Either may be nil.
	deleted, older vector.Mask
	newest         mvcc.Timestamp
	bytes          int
	// commits is NULL for a timestamp at or below the horizon.
	commits vector.Vector
}

// The sections of a leaf's block. A mask's section is empty when the mask is.
const (
	// uvarint schema version, rows, newest timestamp, and the id of each column
	sectionHeader = iota
	sectionCommits
	sectionDeleted
	sectionOlder
	sectionFirstColumn
)

const vectorFootprint = 192

var commitType = value.Type{Kind: value.Int64}

// decodeLeaf returns a view of aligned sections.
func decodeLeaf(sections [][]byte, table *row.Format) (l *Leaf, err error) {
	if len(sections) <= sectionFirstColumn || len(sections) > sectionFirstColumn+len(table.Columns) {
		return nil, binread.ErrMalformed
	}
	header, columns := binread.New(sections[sectionHeader]), len(sections)-sectionFirstColumn
	version := schema.Version(header.Uvarint())
	l = &Leaf{table: table, Len: int(int32(header.Uvarint())), newest: mvcc.Timestamp(header.Uvarint()), Columns: make([]vector.Vector, columns)}
	for i, c := range table.Columns[:columns] {
		if version == 0 || table.ColumnsAt(version) != columns || schema.ColumnID(header.Uvarint()) != c.ID {
			return nil, binread.ErrMalformed
		}
		if l.Columns[i], err = column.Decode(c.Type, l.Len, sections[sectionFirstColumn+i]); err != nil {
			return nil, err
		}
	}
	if l.commits, err = column.Decode(commitType, l.Len, sections[sectionCommits]); err != nil {
		return nil, err
	}
	if l.deleted, err = decodeMask(sections[sectionDeleted], l.Len); err != nil {
		return nil, err
	}
	if l.older, err = decodeMask(sections[sectionOlder], l.Len); err != nil || l.isOlder(0) {
		return nil, binread.ErrMalformed
	}
	if len(table.Key) == 1 && table.KeyType(0).Kind.Integral() {
		l.intKey = &l.Columns[table.Key[0]]
	}
	for _, section := range sections {
		l.bytes += len(section)
	}
	return l, nil
}

func decodeMask(section []byte, rows int) (vector.Mask, error) {
	if len(section) == 0 {
		return nil, nil
	}
	r := binread.New(section)
	m := column.DecodeMask(&r, rows)
	return m, r.Err()
}

func (l *Leaf) footprint() int { return l.bytes + (2+len(l.Columns))*vectorFootprint }

func (l *Leaf) isOlder(i int) bool   { return l.older != nil && l.older.Has(i) }
func (l *Leaf) isDeleted(i int) bool { return l.deleted != nil && l.deleted.Has(i) }

// Commit returns the timestamp of row i, which may be zero if it is at or below the horizon.
func (l *Leaf) Commit(i int) mvcc.Timestamp {
	if l.newest == 0 || l.commits.IsNull(i) {
		return 0
	}
	return mvcc.Timestamp(l.commits.Int(i))
}

// Key returns the key of row i.
func (l *Leaf) Key(i int) []byte { return l.table.AppendKeyAt(nil, l.Columns, i) }

// Seek returns the first row whose key is at or above k, and whether that key is k.
func (l *Leaf) Seek(k []byte) (int, bool) {
	if l.intKey != nil && len(k) >= key.IntBytes {
		n := key.Int(k)
		i := seekInt(l.intKey, n)
		found := i < l.Len && l.intKey.Int(i) == n
		if found && len(k) > key.IntBytes {
			return l.keyEnd(i), false
		}
		return i, found
	}
	var space [64]byte
	scratch := space[:0]
	return sort.Find(l.Len, func(i int) int {
		scratch = l.table.AppendKeyAt(scratch[:0], l.Columns, i)
		return bytes.Compare(k, scratch)
	})
}

// seekInt guesses where n would be if the keys were evenly spread, and widens
// from there, so that it touches few cache lines and is never much worse than bisection.
func seekInt(keys *vector.Vector, n int64) int {
	first, last := keys.Int(0), keys.Int(keys.Len-1)
	if n <= first {
		return 0
	}
	if n > last {
		return keys.Len
	}
	// The answer stays above low and at or below high.
	high := max(1, int(float64(uint64(n-first))/float64(uint64(last-first))*float64(keys.Len-1)))
	low := high - 1
	for step := 2; keys.Int(high) < n; step *= 2 {
		low, high = high, min(high+step, keys.Len-1)
	}
	for step := 2; keys.Int(low) >= n; step *= 2 {
		low, high = max(low-step, 0), low
	}
	for high-low > 1 {
		if mid := (low + high) / 2; keys.Int(mid) < n {
			low = mid
		} else {
			high = mid
		}
	}
	return high
}

// Rows returns the rows whose keys lie in r: from from, inclusive, to to, exclusive.
func (l *Leaf) Rows(r key.Range) (from, to int) {
	if len(r.From) > 0 {
		from, _ = l.Seek(r.From)
	}
	if to = l.Len; len(r.To) > 0 {
		to, _ = l.Seek(r.To)
	}
	return from, to
}

// keyEnd returns the row after the last version of row i's key.
func (l *Leaf) keyEnd(i int) int {
	for i++; i < l.Len && l.isOlder(i); {
		i++
	}
	return i
}

// row returns row i in the format of package row, or nil for a tombstone.
func (l *Leaf) row(i int, table *row.Format) []byte {
	if l.isDeleted(i) {
		return nil
	}
	dataBytes := 0
	for c := range l.Columns {
		if v := &l.Columns[c]; v.Offsets != nil {
			dataBytes += len(v.Bytes(i))
		}
	}
	data := table.Start(nil, dataBytes)
	for c := range table.Columns {
		var v value.Value
		if c < len(l.Columns) {
			v = l.Columns[c].Value(i)
		}
		data = table.Set(data, c, v)
	}
	return data
}

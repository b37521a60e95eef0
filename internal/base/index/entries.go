package index

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// AppendRowKeyAt is RowKey for a row of a batch of entries.
func (x *Index) AppendRowKeyAt(dst []byte, entries *vector.Batch, at int) []byte {
	for _, i := range x.rowKey {
		dst = key.Append(dst, entries.Columns[i].Value(at))
	}
	return dst
}

// AppendRowKeys appends the key of the row for each live entry of a batch, which has so many.
func (x *Index) AppendRowKeys(keys [][]byte, entries *vector.Batch, count int) [][]byte {
	keys, all, at := slices.Grow(keys, count), make([]byte, 0, count*len(x.rowKey)*key.IntBytes), -1
	for range count {
		start := len(all)
		at = entries.NextLive(at + 1)
		all = x.AppendRowKeyAt(all, entries, at)
		keys = append(keys, all[start:len(all):len(all)])
	}
	return keys
}

// Covers reports whether the entries have the table's columns at some positions.
func (x *Index) Covers(positions []int) bool {
	return !slices.ContainsFunc(positions, func(position int) bool { return !slices.Contains(x.sources, source{position, copied}) })
}

// RowsOf returns a batch of entries as rows of the table, in which only the columns that the index covers are filled. It shares their memory.
func (x *Index) RowsOf(entries *vector.Batch) *vector.Batch {
	rows := &vector.Batch{Len: entries.Len, Columns: make([]vector.Vector, len(x.table.Columns)), Live: entries.Live}
	for i, s := range x.sources {
		if s.role == copied {
			rows.Columns[s.position] = x.column(entries, i)
		}
	}
	return rows
}

// ColumnsOf returns the table's columns at some positions, which the index must cover, from a batch of entries. They share its memory.
func (x *Index) ColumnsOf(entries *vector.Batch, positions []int) []vector.Vector {
	columns := make([]vector.Vector, len(positions))
	for i, position := range positions {
		columns[i] = x.column(entries, slices.Index(x.sources, source{position, copied}))
	}
	return columns
}

// column returns a copied column of some entries, with its NULLs.
func (x *Index) column(entries *vector.Batch, i int) vector.Vector {
	v := entries.Columns[i]
	if i > 0 && x.sources[i-1].role == nullFlag {
		v.Nulls = nullsOf(entries, &entries.Columns[i-1])
	}
	return v
}

// nullsOf returns the live entries whose flag is set, or nil if there are none.
func nullsOf(entries *vector.Batch, flags *vector.Vector) (nulls vector.Mask) {
	if flags.Packed && flags.Width == 0 && flags.Base == 0 {
		return nil
	}
	for at := entries.NextLive(0); at >= 0; at = entries.NextLive(at + 1) {
		if flags.Int(at) != 0 {
			if nulls == nil {
				nulls = vector.NewMask(entries.Len)
			}
			nulls.Set(at)
		}
	}
	return nulls
}

// ExclusiveKey completes the key of a unique index's entry from its encoded values, of which none is NULL.
func (x *Index) ExclusiveKey(values []byte) []byte {
	for i, s := range x.sources {
		if s.role == tieBreak {
			values = key.Append(values, value.Value{Type: x.Entries.Columns[i].Type})
		}
	}
	return values
}

// AppendRowKeyOf is RowKey for an entry that a point read has found.
func (x *Index) AppendRowKeyOf(dst []byte, entry row.Ref) []byte {
	for _, i := range x.rowKey {
		dst = key.Append(dst, entry.Value(x.Entries, i))
	}
	return dst
}

package index

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// AppendRowKeyAt is RowKey for a row of a batch of entries.
func (x *Index) AppendRowKeyAt(dst []byte, entries *vector.Batch, at int) []byte {
	for _, i := range x.rowKey {
		dst = key.Append(dst, entries.Columns[i].Value(at))
	}
	return dst
}

// AppendRowKeys appends the key of the row for each live entry of a batch.
func (x *Index) AppendRowKeys(keys [][]byte, entries *vector.Batch) [][]byte {
	count := entries.Rows()
	keys, all := slices.Grow(keys, count), make([]byte, 0, count*len(x.rowKey)*key.IntBytes)
	for at := entries.NextLive(0); at >= 0; at = entries.NextLive(at + 1) {
		start := len(all)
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
		if s.role != copied {
			continue
		}
		if rows.Columns[s.position] = entries.Columns[i]; i > 0 && x.sources[i-1].role == nullFlag {
			rows.Columns[s.position].Nulls = nullsOf(entries, &entries.Columns[i-1])
		}
	}
	return rows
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

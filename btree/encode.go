package btree

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/column"
)

// leafEncoder holds the sections of the leaf that a builder encoded last.
type leafEncoder struct {
	data []byte
	// ends has the end of each section in data. Sections are padded to 8 bytes.
	ends    []int
	columns column.Encoder
	commits []int64
	stats   []vector.Stats
	// textBytes is the number of string bytes in data.
	textBytes int
}

func (e *leafEncoder) endSection(data []byte) {
	e.ends = append(e.ends, len(data))
	e.data = append(data, make([]byte, rawbytes.Padded(len(data))-len(data))...)
}

func (e *leafEncoder) sections(data []byte) [][]byte {
	sections, start := make([][]byte, len(e.ends)), 0
	for i, end := range e.ends {
		// The section of a column that was not wanted is nil.
		if start < end {
			sections[i], start = data[start:end:end], rawbytes.Padded(end)
		}
	}
	return sections
}

// leaf decodes a copy of the sections.
func (e *leafEncoder) leaf(table *row.Format) (*Leaf, error) {
	return decodeLeaf(e.sections(slices.Clone(e.data)), table)
}

// encode encodes a range of rows as a leaf in b.encoder, and returns its pointer, whose block has yet to be written. The range must not
// divide the versions of a key.
func (b *builder) encode(from, to int) child {
	e := &b.encoder
	c := child{page: new(page), first: b.table.AppendKeyAt(nil, b.columns, from)}
	commits := vector.Vector{Type: commitType, Len: to - from, Nulls: vector.NewMask(to - from), Ints: e.commits[:0]}
	deleted, older := vector.NewMask(to-from), vector.NewMask(to-from)
	for i, meta := range b.rows[from:to] {
		commits.Ints, c.newest = append(commits.Ints, int64(meta.commit)), max(c.newest, meta.commit)
		if meta.commit == 0 {
			commits.Nulls.Set(i)
		}
		if meta.older {
			older.Set(i)
		}
		if meta.deleted {
			deleted.Set(i)
		}
		if !meta.deleted && !meta.older {
			c.rows++
		}
	}
	c.dead = int64(to-from) - c.rows
	c.dirty = c.dead > 0

	e.commits, e.ends = commits.Ints, e.ends[:0]
	header := appendUvarints(e.data[:0], int64(b.table.Version), int64(to-from), int64(c.newest))
	for _, column := range b.table.Columns {
		header = appendUvarints(header, int64(column.ID))
	}
	e.endSection(header)
	data, _ := e.columns.Append(e.data, &commits, 0, commits.Len)
	e.endSection(data)
	for _, m := range []vector.Mask{deleted, older} {
		if m.Next(0) < 0 {
			m = nil
		}
		e.endSection(append(e.data, rawbytes.Of(m)...))
	}
	e.stats, e.textBytes = slices.Grow(e.stats[:0], len(b.columns))[:len(b.columns)], 0
	for i := range b.columns {
		if !b.wanted(i) {
			e.stats[i] = vector.Stats{}
			e.endSection(e.data)
			continue
		}
		if data, e.stats[i] = e.columns.Append(e.data, &b.columns[i], from, to); b.columns[i].Type.Kind.Variable() {
			e.textBytes += e.columns.TextBytes()
		}
		e.endSection(data)
	}
	c.stats, c.bytes = encodeStats(e.stats, b.table), int64(len(e.data))
	return c
}

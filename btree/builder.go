package btree

import (
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// builder gathers the rows of future leaves as plain columns. Garbage collection happens here: the builder leaves out the versions that its
// pruner drops, and tombstones that hide nothing.
type builder struct {
	table   *row.Format
	pruner  *pruner
	columns []vector.Vector
	rows    []rowMeta
	buffer  vector.Vector
	encoder leafEncoder
	// wanted picks the columns that are gathered. The others stay empty.
	wanted func(place int) bool
	// kept is the buffer for the result of choose.
	kept []keptVersion
}

// keptVersion is a version that survives pruning. If it is stored, at is a row of the old leaf, and otherwise an index into the new versions.
type keptVersion struct {
	commit          mvcc.Timestamp
	at              int32
	deleted, stored bool
}

type rowMeta struct {
	commit         mvcc.Timestamp
	deleted, older bool
}

// largestKeptBytes bounds the buffers that are reused. Only large rows need more.
const largestKeptBytes = 8 << 20

// manyVersions is the number of kept versions of a key from which it is expected to keep the rest too.
const manyVersions = 1 << 14

var builders = sync.Pool{New: func() any { return new(builder) }}

func newBuilder(table *row.Format, p *pruner) *builder {
	b := builders.Get().(*builder)
	if b.table != table {
		b.table, b.columns = table, vector.NewBatch(table.Columns).Columns
	}
	b.pruner, b.wanted = p, everyColumn
	return b
}

func (b *builder) release() {
	if b.discard(len(b.rows)); cap(b.kept) > manyVersions {
		b.kept = nil
	}
	b.wanted = nil
	builders.Put(b)
}

// discard removes the first rows, and releases the buffers that large rows have grown.
func (b *builder) discard(rows int) {
	if cap(b.encoder.data) > largestKeptBytes {
		b.encoder = leafEncoder{}
	}
	for i := range b.columns {
		v := &b.columns[i]
		if v.Len == 0 {
			continue
		}
		if cap(v.Data) > largestKeptBytes {
			rest := vector.Vector{Type: v.Type}
			rest.AppendRange(v, rows, v.Len)
			*v = rest
			continue
		}
		b.buffer.Type = v.Type
		b.buffer.Reset()
		b.buffer.AppendRange(v, rows, v.Len)
		v.Reset()
		v.AppendRange(&b.buffer, 0, b.buffer.Len)
	}
	b.rows = b.rows[:copy(b.rows, b.rows[rows:])]
}

func (b *builder) addMeta(commit mvcc.Timestamp, deleted, older bool) {
	if commit <= b.pruner.GCWatermark {
		commit = 0
	}
	b.rows = append(b.rows, rowMeta{commit, deleted, older})
}

func (b *builder) addColumns(l *Leaf, from, to int) {
	for i := 0; from < to && i < len(b.columns); i++ {
		switch {
		case !b.wanted(i):
		case b.table.Columns[i].Forgotten:
			b.columns[i].AppendRange(new(vector.AllNull(b.columns[i].Type, to-from)), 0, to-from)
		case i < len(l.Columns):
			b.columns[i].AppendRange(&l.Columns[i], from, to)
		default:
			b.columns[i].AppendRange(new(b.table.Defaults(i, to-from)), 0, to-from)
		}
	}
}

// addRows adds a range of a leaf's rows. The range must not divide the versions of a key.
func (b *builder) addRows(l *Leaf, from, to int) {
	for i := from; i < to; {
		end := min(l.keyEnd(i), to)
		if end == i+1 && !l.isDeleted(i) {
			b.addMeta(l.Commit(i), false, false)
		} else {
			b.addColumns(l, from, i)
			// Only new versions can be malformed, and there are none.
			_ = b.addKey(l, i, end, window{})
			from = end
		}
		i = end
	}
	b.addColumns(l, from, to)
}

func (b *builder) addVersion(v mvcc.Version) error {
	if !v.Deleted() {
		for i := range b.columns {
			switch {
			case !b.wanted(i):
			case b.table.Columns[i].Forgotten:
				b.columns[i].Append(value.Value{})
			default:
				appendValue(&b.columns[i], b.table.Value(v.Row, i))
			}
		}
		return nil
	}
	parts, err := key.Decode(b.table.Table, v.Key)
	if err != nil {
		return err
	}
	for i, part := range parts {
		b.columns[b.table.Key[i]].Append(part)
	}
	for i := range b.columns {
		if b.columns[i].Len < len(b.rows) && b.wanted(i) {
			b.columns[i].Append(value.Value{})
		}
	}
	return nil
}

// appendValue is Vector.Append, except that a large string in an empty vector is referenced instead of copied. The string stays unchanged,
// because the vector gets no spare capacity to append to, and discard does not reuse it.
func appendValue(v *vector.Vector, x value.Value) {
	if len(x.Data) <= largestKeptBytes || v.Len > 0 {
		v.Append(x)
		return
	}
	v.AppendBytes(nil)
	v.Data, v.Offsets[1] = slices.Clip(x.Data), uint32(len(x.Data))
}

// addKey adds the versions of one key: its rows in a leaf, and its new versions.
func (b *builder) addKey(l *Leaf, from, to int, versions window) error {
	return b.addKept(b.withoutLastTombstones(b.choose(l, from, to, versions, mvcc.Latest)))
}

func (b *builder) addKept(versions keyVersions) error {
	for i, v := range versions.kept {
		if b.addMeta(v.commit, v.deleted, i > 0); v.stored {
			b.addColumns(versions.leaf, int(v.at), int(v.at)+1)
		} else if err := b.addVersion(versions.added.At(int(v.at))); err != nil {
			return err
		}
	}
	return nil
}

// choose returns the versions of one key that some snapshot may see, given the commit that has replaced the newest. The list is valid until
// the next call.
func (b *builder) choose(l *Leaf, from, to int, versions window, replaced mvcc.Timestamp) keyVersions {
	kept, next := b.kept[:0], 0
	for replaced > b.pruner.GCWatermark && (from < to || next < versions.Len()) {
		var v keptVersion
		if next < versions.Len() {
			added := versions.At(next)
			v = keptVersion{commit: added.Commit, at: int32(next), deleted: added.Deleted()}
		}
		if from < to && l.Commit(from) >= v.commit {
			v = keptVersion{commit: l.Commit(from), at: int32(from), deleted: l.isDeleted(from), stored: true}
			from++
		} else {
			next++
		}
		if !b.pruner.drops(v.commit, replaced) {
			kept = append(kept, v)
		}
		if len(kept) == manyVersions {
			// Growing in steps would leave several times as much garbage.
			kept = slices.Grow(kept, to-from+versions.Len()-next)
		}
		replaced = v.commit
	}
	b.kept = kept
	return keyVersions{l, versions, kept}
}

// withoutLastTombstones drops the tombstones that hide nothing, now or later.
func (b *builder) withoutLastTombstones(v keyVersions) keyVersions {
	end := len(v.kept)
	for end > 0 && v.kept[end-1].deleted && v.kept[end-1].commit <= b.pruner.Complete {
		end--
	}
	return v.part(0, end)
}

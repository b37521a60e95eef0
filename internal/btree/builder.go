package btree

import (
	"sync"

	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
)

// builder gathers the rows of future leaves as plain columns. It is where
// versions are collected: it keeps those above the horizon, and of the others
// each key's newest, unless that is a tombstone.
type builder struct {
	table   *row.Format
	horizon mvcc.Timestamp
	columns []vector.Vector
	rows    []rowMeta
	spare   vector.Vector
	encoder leafEncoder
}

type rowMeta struct {
	commit         mvcc.Timestamp
	deleted, older bool
}

var builders = sync.Pool{New: func() any { return new(builder) }}

func newBuilder(table *row.Format, horizon mvcc.Timestamp) *builder {
	b := builders.Get().(*builder)
	if b.table != table {
		b.table, b.columns = table, vector.NewBatch(table.Columns).Columns
	}
	b.horizon = horizon
	return b
}

func (b *builder) release() {
	b.discard(len(b.rows))
	builders.Put(b)
}

// discard removes the first rows.
func (b *builder) discard(rows int) {
	for i := range b.columns {
		v := &b.columns[i]
		b.spare.Type = v.Type
		b.spare.Reset()
		b.spare.AppendRange(v, rows, v.Len)
		v.Reset()
		v.AppendRange(&b.spare, 0, b.spare.Len)
	}
	b.rows = b.rows[:copy(b.rows, b.rows[rows:])]
}

// dataBytes returns the size of the strings.
func (b *builder) dataBytes() (size int) {
	for i := range b.columns {
		size += len(b.columns[i].Data)
	}
	return size
}

func (b *builder) addMeta(commit mvcc.Timestamp, deleted, older bool) {
	if commit <= b.horizon {
		commit = 0
	}
	b.rows = append(b.rows, rowMeta{commit, deleted, older})
}

func (b *builder) addColumns(l *Leaf, from, to int) {
	for i := 0; from < to && i < len(b.columns); i++ {
		if i < len(l.Columns) && !b.table.Columns[i].Forgotten {
			b.columns[i].AppendRange(&l.Columns[i], from, to)
		} else {
			b.columns[i].AppendRange(new(vector.AllNull(b.columns[i].Type, to-from)), 0, to-from)
		}
	}
}

// addRows adds some whole keys of a leaf.
func (b *builder) addRows(l *Leaf, from, to int) {
	for i := from; i < to; i++ {
		commit, deleted, older := l.Commit(i), l.isDeleted(i), l.isOlder(i)
		if deleted && commit <= b.horizon || older && l.Commit(i-1) <= b.horizon {
			b.addColumns(l, from, i)
			from = i + 1
		} else {
			b.addMeta(commit, deleted, older)
		}
	}
	b.addColumns(l, from, to)
}

func (b *builder) addVersion(v mvcc.Version) error {
	if !v.Deleted() {
		for i := range b.columns {
			if b.table.Columns[i].Forgotten {
				b.columns[i].Append(value.Value{})
			} else {
				b.columns[i].Append(b.table.Value(v.Row, i))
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
		if b.columns[i].Len < len(b.rows) {
			b.columns[i].Append(value.Value{})
		}
	}
	return nil
}

// addKey adds one key from its rows in a leaf and its further versions, and drops repeats.
func (b *builder) addKey(l *Leaf, from, to int, versions window) error {
	for previous := mvcc.Latest; previous > b.horizon && (from < to || versions.Len() > 0); {
		var v mvcc.Version
		if versions.Len() > 0 {
			v = versions.At(0)
		}
		stored := from < to && (versions.Len() == 0 || l.Commit(from) >= v.Commit)
		commit, deleted := v.Commit, v.Deleted()
		if stored {
			commit, deleted = l.Commit(from), l.isDeleted(from)
			from++
		} else {
			versions.from++
		}
		if commit != previous && (!deleted || commit > b.horizon) {
			b.addMeta(commit, deleted, previous != mvcc.Latest)
			if stored {
				b.addColumns(l, from-1, from)
			} else if err := b.addVersion(v); err != nil {
				return err
			}
		}
		previous = commit
	}
	return nil
}

// merge adds a leaf and further versions, and calls added, if it is not nil, between keys.
func (b *builder) merge(l *Leaf, versions window, added func() error) error {
	next := 0
	for versions.Len() > 0 {
		k := versions.At(0).Key
		from, found := l.Len, false
		if next < l.Len {
			from, found = l.Seek(k)
		}
		b.addRows(l, next, from)
		if next = from; found {
			next = l.keyEnd(from)
		}
		err := b.addKey(l, from, next, versions.takeKey(k))
		if err == nil && added != nil {
			err = added()
		}
		if err != nil {
			return err
		}
	}
	b.addRows(l, next, l.Len)
	return nil
}

// mergeLeaf returns a leaf and further versions as one leaf, of any size.
func mergeLeaf(table *row.Format, l *Leaf, versions versionList, horizon mvcc.Timestamp) (*Leaf, error) {
	b := newBuilder(table, horizon)
	defer b.release()
	if err := b.merge(l, whole(versions), nil); err != nil || len(b.rows) == 0 {
		return &Leaf{table: table}, err
	}
	b.encode(0, len(b.rows))
	return b.encoder.leaf(table)
}

package txn

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
)

func (t *queryTable) LookUp(from *index.Index, keys [][]byte, columns []int, mostBytes int) (*vector.Batch, error) {
	r, table := t.reader, t.rows.table
	// Get would see the writes since the query began, and a plain fetch sees none and records no read.
	starting, plain := t.storage != nil && t.storage.starting, !t.mayHaveWrites() && r.options.Isolation == backend.Snapshot
	get := r.get
	if plain {
		get = r.fetch
	}
	if t.Distributed() || !plain && !starting {
		rows := t.rows.over(store.Scan{Columns: table.Columns})
		rows.ctx = t.ctx
		return rows.lookUp(from, keys, columns, mostBytes)
	}
	rows := row.Gatherer{Format: table.Format, Columns: columns, Most: len(keys)}
	for _, k := range keys {
		found, err := get(table, k)
		switch {
		case err != nil:
			return nil, err
		case found.Exists():
			if rows.Add(found); len(keys) > 1 && rows.Bytes > mostBytes {
				return nil, nil
			}
		case from != nil:
			return nil, errIndexDiffers(table, from)
		}
	}
	return rows.Batch(), nil
}

func (t *queryTable) KeyBy(x *index.Index, values []byte) ([]byte, error) {
	entries, err := t.reader.snapshot.table(x.Table)
	if err != nil {
		return nil, err
	}
	k := x.ExclusiveKey(values)
	entry, err := t.reader.get(entries, k)
	if !entry.Exists() {
		return nil, err
	}
	return x.AppendRowKeyOf(k[len(k):], entry), err
}

// lookUp reads the rows with some keys in one scan, and returns some of their columns in the order of the keys. It returns nil if several
// rows pass mostBytes. Keys from an index must all have rows, and other keys must be sorted. It may be called again.
func (p *pieces) lookUp(from *index.Index, keys [][]byte, columns []int, mostBytes int) (*vector.Batch, error) {
	byKey := make([]int32, len(keys))
	for i := range byKey {
		byKey[i] = int32(i)
	}
	slices.SortFunc(byKey, func(a, b int32) int { return bytes.Compare(keys[a], keys[b]) })
	only, places := make(key.Ranges, len(keys)), make([]int32, len(keys))
	for place, i := range byKey {
		only[place], places[i] = key.Only(keys[i]), int32(place)
	}
	sorted, err := p.gather(only, columns, mostBytes)
	switch {
	case sorted == nil:
		return nil, err
	case from != nil && sorted.Len != len(keys):
		return nil, errIndexDiffers(p.table, from)
	case slices.IsSorted(places):
		return sorted, nil
	}
	out := vector.NewBatch(p.table.Columns)
	for _, c := range columns {
		out.Columns[c].AppendRows(&sorted.Columns[c], places)
	}
	out.Len = len(keys)
	return out, nil
}

// gather returns some columns of the rows in some ranges, or nil if several rows pass mostBytes.
func (p *pieces) gather(keys key.Ranges, columns []int, mostBytes int) (*vector.Batch, error) {
	if err := p.reader.willRead(p.table.ID, keys); err != nil {
		return nil, err
	}
	p.rest.Scan, p.more = backend.ScanOf(keys, false), len(keys) > 0
	all := vector.NewBatch(p.table.Columns)
	var rows []int32
	for {
		stream, err := p.Next()
		if err != nil {
			return nil, err
		} else if stream == nil {
			return all, nil
		}
		var b *vector.Batch
		for b, err = stream.Next(); b != nil; b, err = stream.Next() {
			rows = b.LiveRows(rows)
			for _, c := range columns {
				all.Columns[c].AppendRows(&b.Columns[c], rows)
			}
			if all.Len += len(rows); len(keys) > 1 && all.Size() > mostBytes {
				break
			}
		}
		if stream.Close(); b != nil || err != nil {
			return nil, err
		}
	}
}

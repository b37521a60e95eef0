package txn

import (
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// prefetchedBytes bounds the rows of one table that are read ahead. Any others take a round trip each.
const prefetchedBytes = 8 << 20

// prefetched has rows that the snapshot holds, by table and key, and nil for a key that it lacks. The transaction's own writes play no part.
type prefetched map[schema.TableID]map[string][]byte

// prefetch reads the given keys of the tables that have remote partitions, by one scan for each table instead of a round trip for each key.
// Under Locking the keys must be locked, or the answers would not last. The caller sets r.prefetched to nil once it has read them.
func (r *reader) prefetch(keys lock.Spans) error {
	l, found := r.layouts.Current(), prefetched{}
	for span := range keys.All() {
		rows, seen := found[span.Table]
		if !seen {
			remote := func(p layout.Partition) bool { return p.Owner != r.self }
			if t := l.Table(span.Table); t != nil && slices.ContainsFunc(t.Partitions, remote) {
				rows = map[string][]byte{}
			}
			found[span.Table] = rows
		}
		if rows != nil {
			rows[string(span.Key)] = nil
		}
	}
	for id, rows := range found {
		if err := r.fillFromSnapshot(id, rows); err != nil {
			return err
		}
	}
	r.prefetched = found
	return nil
}

// fillFromSnapshot sets the row of each key that has one. It removes the keys whose rows it has no room for.
func (r *reader) fillFromSnapshot(id schema.TableID, rows map[string][]byte) error {
	table, err := r.snapshot.table(id)
	if err != nil || len(rows) == 0 {
		return err
	}
	only := make(key.Ranges, 0, len(rows))
	for _, k := range slices.Sorted(maps.Keys(rows)) {
		only = only.Append(key.Only([]byte(k)))
	}
	if err := r.snapshot.take(); err != nil {
		return err
	}
	if err := r.locks.catchUp(); err != nil {
		return err
	}
	scan := store.Scan{Scan: backend.ScanOf(only, false), Columns: table.Columns}
	stream := &scanStream{pieces: pieces{reader: r, table: table, rest: scan, more: true}}
	defer stream.Close()
	if stream.current, err = stream.pieces.Next(); err != nil {
		return err
	}
	size := 0
	return vector.EachRow(r.ctx, stream, func(b *vector.Batch, at int) (bool, error) {
		if k := string(table.AppendKeyAt(nil, b.Columns, at)); size < prefetchedBytes {
			rows[k] = table.At(nil, b.Columns, at)
			size += len(rows[k])
		} else {
			delete(rows, k)
		}
		return true, nil
	})
}

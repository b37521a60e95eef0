package txn

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/stack"
	"github.com/kivi-engine/kivi/lsmcache"
)

// writeSet is a transaction's private writes. They are numbered, and the number
// serves as a timestamp, so that an open scan sees only the earlier ones. Nil is empty.
type writeSet struct {
	tables []*tableWrites
	last   mvcc.Timestamp
	// bytes is the memory taken, and encodedBytes about the length of the log record.
	bytes, encodedBytes int64
}

type tableWrites struct {
	table *row.Format
	cache lsmcache.Cache
}

// own returns the writes so far to a table.
func (ws *writeSet) own(table schema.TableID) stack.Own {
	if ws != nil {
		for _, t := range ws.tables {
			if t.table.ID == table {
				return stack.Own{Cache: &t.cache, UpTo: ws.last}
			}
		}
	}
	return stack.Own{}
}

func (ws *writeSet) put(table *row.Format, k, data []byte) {
	cache := ws.own(table.ID).Cache
	if cache == nil {
		t := &tableWrites{table: table}
		ws.tables, cache = append(ws.tables, t), &t.cache
	}
	const itemOverhead = 10
	ws.last++
	ws.bytes += cache.Add(mvcc.Version{Key: k, Commit: ws.last, Row: data})
	ws.encodedBytes += int64(len(k) + len(data) + itemOverhead)
}

// get returns a copy of the row, which is nil after a delete, and whether the key was written.
func (ws *writeSet) get(table schema.TableID, k []byte) ([]byte, bool) {
	cache := ws.own(table).Cache
	if cache == nil {
		return nil, false
	}
	v, written := cache.Get(k, mvcc.Latest)
	if v.Deleted() {
		return nil, written
	}
	return slices.Clone(v.Row), true
}

// encode returns each key's last write, after a commit item that still needs its timestamp.
func (ws *writeSet) encode(l *layout.Layout) (mvcc.Writes, error) {
	const commitItemBytes = 9
	writes := make(mvcc.Writes, 0, commitItemBytes+ws.encodedBytes).AppendCommit(0)
	for _, t := range ws.tables {
		if now := l.Table(t.table.ID); now == nil || now.Version != t.table.Version {
			return nil, fmt.Errorf("table %q: %w: it was dropped or changed during the transaction", t.table.Name, fault.ErrConflict)
		}
		for v := range t.cache.Latest() {
			writes = writes.AppendWrite(t.table.ID, v.Key, v.Row)
		}
	}
	return writes, nil
}

package client

import (
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Hints beyond these bounds are dropped, and their rows cost a round trip each.
const (
	wantedBytes  = 256 << 10
	fetchedBytes = 16 << 20
	// entryBytes is what a key costs besides its own bytes.
	entryBytes = 64
)

type rowKey struct {
	table schema.TableID
	key   string
}

// prefetched has the rows that a transaction has said it will get. They come from its snapshot, so only its own writes make them stale.
type prefetched struct {
	wanted []rowKey
	// rows has an empty value for a key that has no row.
	rows                 map[rowKey][]byte
	wantedSize, rowsSize int
}

// Prefetch implements backend.Prefetcher.
func (tx *txn) Prefetch(table *row.Format, k []byte) {
	if tx.options.Isolation == backend.Locking {
		// A hint must neither wait nor conflict.
		return
	}
	p := &tx.prefetched
	if _, known := p.find(table.ID, k); !known && p.wantedSize < wantedBytes {
		p.wanted, p.wantedSize = append(p.wanted, rowKey{table.ID, string(k)}), p.wantedSize+len(k)+entryBytes
	}
}

func (p *prefetched) find(table schema.TableID, k []byte) (data []byte, known bool) {
	data, known = p.rows[rowKey{table, string(k)}]
	return data, known
}

func (p *prefetched) forget(table schema.TableID, k []byte) {
	if len(p.rows) > 0 {
		delete(p.rows, rowKey{table, string(k)})
	}
}

func (p *prefetched) forgetAll() { p.rows, p.rowsSize = nil, 0 }

// take returns the wanted keys other than k, to be fetched together with k, and forgets them.
func (p *prefetched) take(table schema.TableID, k []byte) (keys []rowKey, encoded mvcc.Writes) {
	for _, w := range p.wanted {
		if w.table != table || w.key != string(k) {
			keys, encoded = append(keys, w), encoded.AppendWrite(w.table, []byte(w.key), nil)
		}
	}
	p.wanted, p.wantedSize = p.wanted[:0], 0
	return keys, encoded
}

// keep stores the rows of a prefix of keys. If the node stopped early, the other keys are wanted again, unless it sent no row at all.
func (p *prefetched) keep(keys []rowKey, rows [][]byte) {
	if len(rows) == 0 {
		return
	}
	if p.rows == nil || p.rowsSize > fetchedBytes {
		p.rows, p.rowsSize = make(map[rowKey][]byte, len(rows)), 0
	}
	for i, k := range keys {
		if i < len(rows) {
			p.rows[k], p.rowsSize = rows[i], p.rowsSize+len(k.key)+len(rows[i])+entryBytes
		} else {
			p.wanted, p.wantedSize = append(p.wanted, k), p.wantedSize+len(k.key)+entryBytes
		}
	}
}

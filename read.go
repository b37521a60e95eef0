package kivi

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Range selects rows by key. The zero value is the whole table.
type Range struct {
	// From is inclusive and To is exclusive. Each has values for some leading columns of the key or the index, and nil means no bound.
	From, To []any
	// Index, unless it is empty, names an index. The bounds and the order then refer to its columns.
	Index string
	// Reverse gives the same rows from the last to the first.
	Reverse bool
	// Limit, unless it is zero, bounds the number of rows.
	Limit int
}

// Get returns the row with this key, or [ErrNotFound]. The row stays valid after the transaction. It may keep a whole
// page of the table in memory, so to keep many rows for long, copy their values with [Row.Scan].
func (tx *Txn) Get(table string, key ...any) (Row, error) { return tx.get(table, key, false) }

// GetForUpdate is [Txn.Get] that also claims the key, present or not, as a write would.
func (tx *Txn) GetForUpdate(table string, key ...any) (Row, error) { return tx.get(table, key, true) }

func (tx *Txn) get(table string, key []any, lock bool) (Row, error) {
	t, err := tx.table(table, lock)
	if err != nil {
		return Row{}, err
	}
	if err := tx.encodeKey(t, key); err != nil {
		return Row{}, err
	}
	found, err := tx.backend.Get(t, tx.key, lock)
	if err != nil {
		return Row{}, err
	}
	if !found.Exists() {
		return Row{}, &missingRow{t.Table, string(tx.key)}
	}
	return tx.foundRow(t, found), nil
}

// Prefetch announces a [Txn.Get] of this key, and changes no result. On a remote DB, the next Get that goes to
// the node also fetches the rows of all announced keys, from any tables, in the same round trip. Under
// [Serializable] those rows count as read. Under [Locking], Prefetch does nothing.
func (tx *Txn) Prefetch(table string, key ...any) error {
	t, err := tx.table(table, false)
	if err == nil {
		err = tx.encodeKey(t, key)
	}
	if remote, ok := tx.backend.(backend.Prefetcher); ok && err == nil {
		remote.Prefetch(t, tx.key)
	}
	return err
}

// Scan returns the rows in r, in the order of the key or the index. They include this transaction's writes so far.
func (tx *Txn) Scan(table string, r Range) (*Rows, error) {
	t, err := tx.table(table, false)
	if err != nil {
		return nil, err
	}
	if r.Limit < 0 {
		return nil, fmt.Errorf("table %q: the limit %d is negative", t.Name, r.Limit)
	}
	scan := backend.Scan{Reverse: r.Reverse, Limit: r.Limit}
	var by *schema.Index
	if r.Index != "" {
		i, err := t.NeedIndex(r.Index)
		if err != nil {
			return nil, err
		}
		scan.Index, by = t.Indexes[i].Table, &t.Indexes[i]
	}
	if scan.Range, err = encodeRange(t, by, r.From, r.To); err != nil {
		return nil, err
	}
	stream, err := tx.backend.Scan(t, scan)
	if err != nil {
		return nil, err
	}
	return tx.newRows(t.Visible(), stream), nil
}

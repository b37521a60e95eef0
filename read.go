package kivi

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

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

// GetBy returns the row that has these values in a unique index, or [ErrNotFound]. It takes a value for each column of the index. As in a
// query, NULL matches no row. The row stays valid as that of [Txn.Get] does.
func (tx *Txn) GetBy(table, index string, values ...any) (Row, error) {
	t, err := tx.table(table, false)
	if err != nil {
		return Row{}, err
	}
	i, err := t.NeedIndex(index)
	if err != nil {
		return Row{}, err
	}
	x := &t.Indexes[i]
	if !x.Unique {
		return Row{}, fmt.Errorf("table %q: index %q is not unique; use Scan with a Prefix", t.Name, x.Name)
	}
	if len(values) != len(x.Columns) {
		return Row{}, fmt.Errorf("table %q: index %q has %d columns, and %d values were given", t.Name, x.Name, len(x.Columns), len(values))
	}
	encoded, hasNull, err := encodeIndexed(t, x, values)
	var found row.Ref
	if err == nil && !hasNull {
		found, err = tx.backend.GetBy(t, x.Table, encoded)
	}
	switch {
	case err != nil:
		return Row{}, err
	case !found.Exists():
		return Row{}, missingEntry(t, x, values)
	default:
		return tx.foundRow(t, found), nil
	}
}

// missingEntry returns the ErrNotFound of some values of an index, which are known to fit their columns.
func missingEntry(t *row.Format, x *schema.Index, values []any) error {
	typed := make([]value.Value, len(values))
	for i, id := range x.Columns {
		typed[i], _ = value.From(t.Columns[t.Position(id)].Type, values[i])
	}
	return fmt.Errorf("table %q, index %q: %s %w", t.Name, x.Name, key.FormatValues(typed), ErrNotFound)
}

// Scan returns the rows in r, in the order of the key or the index. They include this transaction's writes so far.
func (tx *Txn) Scan(table string, r Range) (*Rows, error) {
	t, err := tx.table(table, r.SkipLocked)
	if err != nil {
		return nil, err
	}
	scan, err := r.encode(t)
	if err != nil {
		return nil, err
	}
	stream, err := tx.backend.Scan(t, scan)
	if err != nil {
		return nil, err
	}
	return tx.newRows(t.Visible(), stream), nil
}

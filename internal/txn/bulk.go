package txn

import (
	"bytes"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// A load whose keys rise through a gap in one of this node's partitions goes straight from columns to leaves.
// It fences its keys and takes its turn in a group as any commit does, but is made durable by the catalog write
// that grafts the leaves into the tree. Whenever that can't be, its rows are read back and become ordinary writes.

// heldBytes bounds the rows that wait until it is clear whether they are worth leaves of their own.
const heldBytes = 256 << 10

type bulk struct {
	table *layout.Definition
	// keys covers the rows so far, and room those that may follow.
	keys, room key.Range
	// held has the rows until there is a loader.
	held        vector.Batches
	rows, bytes int
	loader      *store.Loader
}

func (b *bulk) close() {
	if b != nil && b.loader != nil {
		b.loader.Close()
	}
}

// addToBulk reports whether a batch could go on from the rows so far, or start a bulk.
func (tx *Txn) addToBulk(table *layout.Definition, batch *vector.Batch) (taken bool, err error) {
	// A bulk may change its snapshot, which only a transaction without a read set can.
	if tx.options.Isolation != backend.Snapshot || tx.writes != nil || len(table.Indexes) > 0 || tx.bulk != nil && tx.bulk.table != table {
		return false, nil
	}
	keys, rising := risingKeys(table.Format, batch)
	b := tx.bulk
	if rising && b == nil {
		b = &bulk{table: table, keys: keys}
		b.room, err = tx.gapFrom(table, keys.From)
	}
	if !rising || err != nil || b.room.Empty() || !b.room.Covers(keys) {
		return false, err
	}
	b.keys.To, b.room.From = keys.To, keys.To
	b.held, b.rows = append(b.held, batch), b.rows+batch.Len
	for c := range batch.Columns {
		b.bytes += batch.Columns[c].Size()
	}
	return true, tx.locked(func() error {
		if tx.bulk = b; b.loader == nil && (b.rows >= tx.m.LoadRows || b.bytes >= heldBytes) {
			b.loader = tx.m.Load(&table.View)
		}
		for b.loader != nil && len(b.held) > 0 && err == nil {
			batch, _ = b.held.Next()
			err = b.loader.Add(batch)
		}
		return err
	})
}

// risingKeys returns the least range that has the keys of a batch, if each is above the last and nothing is near a limit.
func risingKeys(table *row.Format, b *vector.Batch) (keys key.Range, rising bool) {
	size := table.FixedBytes()
	for c := range b.Columns {
		size += len(b.Columns[c].Data)
	}
	keys.From = table.AppendKeyAt(nil, b.Columns, 0)
	keys.To = key.Next(table.AppendKeyAt(nil, b.Columns, b.Len-1))
	if v := &b.Columns[table.Key[0]]; len(table.Key) == 1 && v.Type.Kind.Integral() {
		i := 1
		for i < b.Len && v.Int(i-1) < v.Int(i) {
			i++
		}
		return keys, i == b.Len && size <= row.MaxBytes
	}
	var previous, current []byte
	for i := range b.Len {
		if previous, current = current, table.AppendKeyAt(previous[:0], b.Columns, i); bytes.Compare(previous, current) >= 0 || len(current) > key.MaxBytes {
			return keys, false
		}
	}
	return keys, size <= row.MaxBytes
}

// gapFrom returns the keys from k up to the next row, as far as they are in one partition that only this node has. They may be none.
func (tx *Txn) gapFrom(table *layout.Definition, k []byte) (gap key.Range, err error) {
	gap = key.Range{From: k, To: k}
	t := tx.m.Layouts.Current().Table(table.ID)
	if t == nil || t.Locate(k).Owner != tx.m.Node || len(t.Locate(k).Replicas) > 0 {
		return gap, nil
	}
	gap.To = t.Locate(k).Range.To
	err = tx.eachRow(table, gap, func(b *vector.Batch, at int) (bool, error) {
		gap.To = table.AppendKeyAt(nil, b.Columns, at)
		return false, nil
	})
	return gap, err
}

// unbulk makes ordinary writes of the bulk. With check, it looks for each key again.
func (tx *Txn) unbulk(check bool) error {
	var b *bulk
	err := tx.locked(func() error {
		b, tx.bulk = tx.bulk, nil
		return nil
	})
	if err != nil {
		return err
	}
	defer b.close()
	var rows vector.Stream = &b.held
	if b.loader != nil {
		if rows, err = b.loader.Rows(); err != nil {
			return tx.doomBy(err)
		}
	}
	defer rows.Close()
	_, err = tx.loadRows(b.table, rows, check)
	return tx.doomBy(err)
}

// commitBulk returns zero and no error if it has left ordinary writes to be committed instead.
func (tx *Txn) commitBulk() (mvcc.Timestamp, error) {
	if tx.bulk.loader == nil {
		return 0, tx.unbulk(false)
	}
	timestamp, err := tx.graft(tx.bulk)
	if !errors.Is(err, store.ErrNotIngested) {
		return timestamp, err
	}
	// The hub may have noted the commit that did not happen. The rows depend on nothing that was read, so any snapshot will do.
	tx.releaseClaims()
	tx.dropSnapshot()
	tx.doom = nil
	if tx.options.After, err = tx.m.Reserve(tx.ctx, 1); err != nil {
		return 0, err
	}
	return 0, tx.unbulk(true)
}

func (tx *Txn) graft(b *bulk) (mvcc.Timestamp, error) {
	if err := b.loader.Prepare(tx.ctx, b.keys); err != nil {
		return 0, err
	}
	c := &commit{Claim: conflict.Claim{Keys: lock.SpansOf(mvcc.Writes(nil).AppendCommit(0))}, graft: b.loader.Ingest}
	if err := tx.checkWritable(c, slices.Values([]schema.TableID{b.table.ID})); err != nil {
		return 0, err
	}
	if suspects, owners, err := tx.fence(conflict.Bounds{b.table.ID: b.keys}); len(suspects)+len(owners) > 0 || errors.Is(err, errs.ErrConflict) {
		return 0, store.ErrNotIngested
	} else if err != nil {
		return 0, err
	}
	return tx.submit(c)
}

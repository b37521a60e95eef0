package txn

import (
	"bytes"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
)

// pendingBytes bounds the rows that wait until it is clear whether they are worth leaves of their own.
const pendingBytes = 256 << 10

// bulkLoad is rows whose keys rise through a gap in a local partition, and so go straight from columns to leaves. Its commit fences the
// keys, joins a group, and is made durable by a bulkIngest. If that is not possible, the rows are read back as ordinary writes.
type bulkLoad struct {
	table *layout.Definition
	// keys covers the rows so far, and gap the keys that may follow.
	keys, gap key.Range
	// pending has the rows until there is a loader.
	pending     vector.Batches
	rows, bytes int
	loader      *store.Loader
}

// extend adds a batch with the given keys to the pending rows, and reports whether it fits in the gap.
func (b *bulkLoad) extend(batch *vector.Batch, keys key.Range) bool {
	if b.gap.Empty() || !b.gap.Covers(keys) {
		return false
	}
	b.keys.To, b.gap.From = keys.To, keys.To
	b.pending, b.rows, b.bytes = append(b.pending, batch), b.rows+batch.Len, b.bytes+batch.Size()
	return true
}

// flush gives the pending rows to the loader. It starts one once there are leastRows rows, or pendingBytes.
func (b *bulkLoad) flush(start func(*row.View) *store.Loader, leastRows int) (err error) {
	if b.loader == nil && (b.rows >= leastRows || b.bytes >= pendingBytes) {
		b.loader = start(&b.table.View)
	}
	for b.loader != nil && len(b.pending) > 0 && err == nil {
		batch, _ := b.pending.Next()
		err = b.loader.Add(batch)
	}
	return err
}

func (b *bulkLoad) close() {
	if b != nil && b.loader != nil {
		b.loader.Close()
	}
}

// addToBulk starts or continues a bulk load with a batch, and reports whether it could.
func (tx *Txn) addToBulk(table *layout.Definition, batch *vector.Batch) (taken bool, err error) {
	b := tx.bulk
	// A bulk load may have to change its snapshot, which only a transaction without a read set can.
	if tx.options.Isolation != backend.Snapshot || tx.writes.set != nil || len(table.Indexes)+len(table.ForeignKeys) > 0 || b != nil && b.table != table {
		return false, nil
	}
	keys, rising := risingKeys(table.Format, batch)
	if rising && b == nil {
		b = &bulkLoad{table: table, keys: keys}
		b.gap, err = tx.reader.gapFrom(table, keys.From)
	}
	if !rising || err != nil || !b.extend(batch, keys) {
		return false, err
	}
	return true, tx.guard(func() error {
		tx.bulk = b
		return b.flush(tx.m.Load, tx.m.LoadRows)
	})
}

// risingKeys returns the smallest range that has the keys of a batch. It reports whether they rise, with no key or row near its size limit.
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

// gapFrom returns the keys from k up to the next row, as far as they are in one partition that only this node has. The gap may be empty.
func (r *reader) gapFrom(table *layout.Definition, k []byte) (gap key.Range, err error) {
	gap = key.Range{From: k, To: k}
	t := r.layouts.Current().Table(table.ID)
	if t == nil || t.Locate(k).Owner != r.self || len(t.Locate(k).Replicas) > 0 {
		return gap, nil
	}
	gap.To = t.Locate(k).Range.To
	err = r.eachRow(table, gap, func(b *vector.Batch, at int) (bool, error) {
		gap.To = table.AppendKeyAt(nil, b.Columns, at)
		return false, nil
	})
	return gap, err
}

// rewriteBulk turns the bulk load into ordinary writes. With check, it looks for duplicate keys again.
func (tx *Txn) rewriteBulk(check bool) error {
	var b *bulkLoad
	err := tx.guard(func() error {
		b, tx.bulk = tx.bulk, nil
		return nil
	})
	if err != nil {
		return err
	}
	defer b.close()
	var rows vector.Stream = &b.pending
	if b.loader != nil {
		if rows, err = b.loader.Rows(); err != nil {
			return tx.abort(err)
		}
	}
	defer rows.Close()
	_, err = tx.writer.load(b.table, rows, check)
	return tx.abort(err)
}

// commitBulk returns zero and no error if it has left ordinary writes to be committed instead.
func (tx *Txn) commitBulk() (mvcc.Timestamp, error) {
	if tx.bulk.loader == nil {
		return 0, tx.rewriteBulk(false)
	}
	timestamp, err := tx.ingest(tx.bulk)
	if !errors.Is(err, store.ErrNotIngested) {
		return timestamp, err
	}
	// The conflict managers may have recorded the commit that did not happen, so the transaction
	// takes a snapshot above it. The rows depend on nothing that was read, so any snapshot will do.
	tx.claims.release()
	tx.snapshot.drop()
	tx.aborted = nil
	if tx.options.After, err = tx.m.Session.Reserve(tx.ctx, 1); err != nil {
		return 0, err
	}
	return 0, tx.rewriteBulk(true)
}

func (tx *Txn) ingest(b *bulkLoad) (mvcc.Timestamp, error) {
	if err := b.loader.Prepare(tx.ctx, b.keys); err != nil {
		return 0, err
	}
	c := &commit{writes: mvcc.Writes(nil).AppendCommit(0), ingest: &bulkIngest{b.loader}}
	if err := tx.checkWritable(c, []*tableWrites{{table: b.table.ID}}); err != nil {
		return 0, err
	}
	suspects, owned, err := tx.claims.fence(conflict.Bounds{b.table.ID: b.keys}, tx.locks.conflictsAbove())
	if len(suspects)+len(owned) > 0 || errors.Is(err, errs.ErrConflict) {
		return 0, store.ErrNotIngested
	} else if err != nil {
		return 0, err
	}
	return tx.submit(c)
}

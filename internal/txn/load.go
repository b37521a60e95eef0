package txn

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
)

// Load implements backend.Txn.
func (tx *Txn) Load(table *row.Format, b *vector.Batch) (accepted int, err error) {
	d, err := tx.Definition(table.ID)
	if err = cmp.Or(tx.m.ReadOnly, tx.aborted, err); err != nil {
		return -1, err
	}
	if b.Len == 0 {
		return 0, nil
	}
	for _, position := range d.Key {
		if at := b.Columns[position].Nulls.Next(0); at >= 0 {
			return at, fmt.Errorf("table %q, column %q: a key column can't be NULL", d.Name, d.Columns[position].Name)
		}
	}
	leave, err := tx.Admit(int64(b.Size()))
	if err != nil {
		return -1, err
	}
	defer leave()
	switch taken, err := tx.addToBulk(d, b); {
	case err != nil:
		return -1, tx.abort(err)
	case taken:
		return b.Len, nil
	}
	if _, err := tx.open(table); err != nil {
		return -1, err
	}
	accepted, err = tx.writer.load(d, &vector.Batches{b}, true)
	if err != nil && !errors.Is(err, errs.ErrDuplicateKey) && !errors.Is(err, errs.ErrTooLarge) {
		accepted = -1
	}
	return accepted, err
}

// load writes the rows of a stream one by one. With check, it refuses a key that exists.
func (w *writer) load(table *layout.Definition, rows vector.Stream, check bool) (accepted int, _ error) {
	var k, data []byte
	defer func() { w.reader.absent = nil }()
	err := vector.EachRow(w.ctx, rows, func(b *vector.Batch, at int) (_ bool, err error) {
		if check && at == b.NextLive(0) {
			if w.reader.absent, err = w.reader.findAbsent(table, b); err != nil {
				return false, err
			}
		}
		data = table.At(data, b.Columns, at)
		k = table.AppendKey(k[:0], data)
		if err = table.CheckSize(k, data); err == nil && check {
			err = w.insert(table, k, data)
		} else if err == nil {
			err = w.replace(table, k, nil, data)
		}
		if err == nil {
			accepted++
		}
		return true, err
	})
	return accepted, err
}

// absentKeys has keys that the snapshot lacks. A load finds them by one scan for each batch, instead of a round trip for each row.
type absentKeys map[schema.TableID]map[string]bool

// findAbsent looks for the keys and the unique index entries of the rows of a batch, in the tables that have remote partitions.
func (r *reader) findAbsent(table *layout.Definition, b *vector.Batch) (absentKeys, error) {
	if r.locking() {
		// The snapshot of a Locking transaction moves, so the answer would not last.
		return nil, nil
	}
	l, absent := r.layouts.Current(), absentKeys{}
	addIfRemote := func(id schema.TableID) {
		t := l.Table(id)
		if t != nil && slices.ContainsFunc(t.Partitions, func(p layout.Partition) bool { return p.Owner != r.self }) {
			absent[id] = make(map[string]bool, b.Len)
		}
	}
	addIfRemote(table.ID)
	for _, x := range table.Indexes {
		if x.Unique {
			addIfRemote(x.Table)
		}
	}
	var data []byte
	for at := b.NextLive(0); at >= 0 && len(absent) > 0; at = b.NextLive(at + 1) {
		data = table.At(data, b.Columns, at)
		k := table.AppendKey(nil, data)
		if table.CheckSize(k, data) != nil {
			break
		}
		if keys := absent[table.ID]; keys != nil {
			keys[string(k)] = true
		}
		for _, x := range table.Indexes {
			if keys := absent[x.Table]; keys != nil {
				keys[string(x.Of(data).Key)] = true
			}
		}
	}
	for id, keys := range absent {
		if err := r.dropStored(id, keys); err != nil {
			return nil, err
		}
	}
	return absent, nil
}

// dropStored takes the keys that the snapshot has out of a set. The transaction's own writes play no part.
func (r *reader) dropStored(id schema.TableID, keys map[string]bool) error {
	table, err := r.snapshot.table(id)
	if err != nil || len(keys) == 0 {
		return err
	}
	only := make(key.Ranges, 0, len(keys))
	for _, k := range slices.Sorted(maps.Keys(keys)) {
		only = only.Append(key.Only([]byte(k)))
	}
	if err := r.snapshot.take(); err != nil {
		return err
	}
	scan := store.Scan{Scan: backend.ScanOf(only, false), Columns: table.Columns}
	stream := &scanStream{pieces: pieces{reader: r, table: table, rest: scan, more: true}}
	defer stream.Close()
	if stream.current, err = stream.pieces.Next(); err != nil {
		return err
	}
	return vector.EachRow(r.ctx, stream, func(b *vector.Batch, at int) (bool, error) {
		delete(keys, string(table.AppendKeyAt(nil, b.Columns, at)))
		return true, nil
	})
}

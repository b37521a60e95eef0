package txn

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/lsmcache"
)

// lockAddsAfter is the age from which a Locking transaction that is retried locks the rows that it adds to, so that it can't starve.
const lockAddsAfter = 50 * time.Millisecond

// adder keeps the rows that a transaction has only added to. It claims and locks none of them, and commits the amounts instead of the rows.
//
// When the transaction uses such a table in any other way, the rows are put in its write set, where its reads find them. Each is still
// committed as an add if that write stays the last one of its key. Under Locking they are locked and written as any other row instead,
// since a read must see the newest version.
type adder struct {
	*writer
	// unwritten lists those of rows that are not in the write set, table by table.
	rows      addedRows
	unwritten [][]*addedRow
	bytes     int64
}

// Add implements backend.Txn.
func (tx *Txn) Add(table *row.Format, k []byte, position int, by int64) error {
	d, err := tx.definitionToUse(table)
	if err = cmp.Or(tx.m.ReadOnly, tx.aborted, err); err != nil {
		return err
	}
	if err := cmp.Or(d.CheckAdd(position), tx.snapshot.take()); err != nil {
		return err
	}
	amount := d.AmountOf(position, 0, by)
	if added, err := tx.adder.add(d, k, position, amount); added || err != nil {
		return err
	}
	// Whatever keeps the amount from being an add, such as a missing row, is now read as the isolation level requires.
	if err := tx.adder.writeRows(d); err != nil {
		return err
	}
	data, err := tx.reader.getToWrite(d, k)
	if err != nil {
		return err
	}
	if data == nil {
		return fmt.Errorf("table %q: key %s %w", d.Name, key.Format(d.Table, k), errs.ErrNotFound)
	}
	data = slices.Clone(data)
	if _, err := d.Add(data, position, amount); err != nil {
		return err
	}
	return tx.writer.write(d, k, data)
}

// add reports whether it has made the amount a part of an add.
func (a *adder) add(table *layout.Definition, k []byte, position int, amount mvcc.Amount) (bool, error) {
	r := a.rows.find(table.ID, k)
	known := r != nil && a.stillAdd(r)
	if !known {
		_, written, err := a.writes.set.get(table.ID, k)
		if written || err != nil || a.mustLock(lock.KeySpan(table.ID, k)) {
			return false, err
		}
		r = newAddedRow(table, k)
		if err := a.read(r); err != nil || r.data == nil {
			return false, err
		}
	}
	if r.add(position, amount) != nil {
		return false, nil
	}
	switch {
	case !known:
		return true, a.keep(r)
	case r.written != 0:
		return true, a.writeRow(r)
	default:
		return true, nil
	}
}

func (a *adder) mustLock(span lock.Span) bool {
	if !a.locking() {
		return false
	}
	held := a.locks.held
	return held != nil && len(held.missing(lock.Shared, lock.Spans(nil).Append(span))) == 0 ||
		a.options.Retry && a.options.Age.Elapsed() > lockAddsAfter
}

// read gives r the row that the snapshot sees. That counts as no read, since any write that could matter conflicts with the add.
func (a *adder) read(r *addedRow) error {
	found, err := a.reader.fetch(r.table, r.key)
	r.data, r.snapshot = slices.Clone(found.Encoded(r.table.Format)), a.snapshot.pin.Snapshot
	return err
}

// keep notes a new row. Once the rows outgrow their memory, they all become ordinary writes, which can spill.
func (a *adder) keep(r *addedRow) error {
	if err := a.writes.use(r.table.ID); err != nil {
		return err
	}
	a.rows.add(r)
	i := slices.IndexFunc(a.unwritten, func(rows []*addedRow) bool { return rows[0].table.ID == r.table.ID })
	if i < 0 {
		i, a.unwritten = len(a.unwritten), append(a.unwritten, nil)
	}
	a.unwritten[i], a.reader.added = append(a.unwritten[i], r), true
	if a.bytes += 2 * lsmcache.Footprint(r.key, r.data); a.bytes <= a.writes.memory.limit {
		return nil
	}
	err := a.writeRows(nil)
	a.rows, a.bytes = addedRows{}, 0
	return err
}

// stillAdd reports whether no other write has taken the place of an add.
func (a *adder) stillAdd(r *addedRow) bool {
	return r.written == 0 || a.writes.set.lastWrite(r.table.ID, r.key) == r.written
}

// writeRows puts the rows of a table in the write set, or those of all tables if that is nil.
func (a *adder) writeRows(table *layout.Definition) (err error) {
	a.unwritten = slices.DeleteFunc(a.unwritten, func(rows []*addedRow) bool {
		if table != nil && rows[0].table.ID != table.ID {
			return false
		}
		for i := 0; i < len(rows) && err == nil; i++ {
			err = a.abort(a.writeRow(rows[i]))
		}
		return true
	})
	return err
}

func (a *adder) writeRow(r *addedRow) (err error) {
	if !a.locking() {
		r.written, err = a.writes.putNumbered(r.table.ID, r.key, r.table.ToStored(r.data))
		return err
	}
	a.rows.remove(r)
	data, err := a.reader.getToWrite(r.table, r.key)
	if err == nil {
		err = r.rebase(slices.Clone(data))
	}
	if err != nil {
		return err
	}
	return a.write(r.table, r.key, r.data)
}

// catchUp brings the rows to the snapshot above which the commit is checked, which under Locking may have moved.
func (a *adder) catchUp() error {
	if len(a.unwritten) == 0 || a.locks.held == nil && a.unwritten[0][0].snapshot == a.snapshot.pin.Snapshot {
		return nil
	}
	if err := a.locks.catchUp(); err != nil {
		return err
	}
	for _, r := range slices.Concat(a.unwritten...) {
		if r.snapshot == a.snapshot.pin.Snapshot {
			continue
		}
		newer := *r
		if err := a.read(&newer); err != nil {
			return err
		}
		if err := r.rebase(newer.data); err != nil {
			return err
		}
	}
	return nil
}

// encode is writeSet.encode with the adds.
func (a *adder) encode() mvcc.Writes {
	replacing := false
	for r := range a.rows.all {
		if !a.stillAdd(r) {
			a.rows.remove(r)
		} else if r.written != 0 {
			replacing = true
		}
	}
	writes := a.writes.set.encode()
	if replacing {
		rows := writes
		writes = make(mvcc.Writes, 0, len(rows)).AppendCommit(0)
		for w := range rows.All() {
			if r := a.rows.find(w.Table, w.Key); r != nil && w.Range == nil {
				w.Row = r.appendTo(nil)
			}
			writes = writes.Append(w)
		}
	}
	var space [32]byte
	for _, rows := range a.unwritten {
		for _, r := range rows {
			writes = writes.AppendWrite(r.table.ID, r.key, r.appendTo(space[:0]))
		}
	}
	return writes
}

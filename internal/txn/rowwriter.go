package txn

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// rowChange is an encoded row before and after a statement. An insert has no old row, and a delete no new one.
type rowChange struct{ old, new []byte }

// rowWriter applies the changes of one statement to one table, a chunk at a time. Keys and unique values need to be distinct only once all
// changes are made, so they may be swapped or shifted. It knows nothing of SQL.
type rowWriter struct {
	tx    *Txn
	table *layout.Definition
	// statement owns moved, which is nil until it has a row.
	statement *statement
	// moved has the new rows of the updates that change a key or a unique value. They are inserted when all old rows are gone.
	moved *spool
	key   []byte
	// unchecked ignores foreign keys. Otherwise the statement must enforce them at its end.
	unchecked bool
}

// apply makes some changes. Each old row must be the one that the transaction sees, and no earlier change may have had it.
func (w *rowWriter) apply(changes []rowChange) error {
	var moved [][]byte
	now := slices.Clone(changes)
	for i, c := range changes {
		if w.table.Linked() && !w.unchecked {
			if err := w.statement.note(w.table, c); err != nil {
				return err
			}
		}
		if c.new == nil {
			continue
		}
		if err := w.check(c.new); err != nil {
			return err
		}
		if c.old != nil && w.moves(c) {
			moved, now[i].new = append(moved, c.new), nil
		}
	}
	if err := w.write(now); err != nil || moved == nil {
		return err
	}
	if w.moved == nil {
		w.moved = w.statement.newSpool()
	}
	return w.moved.addRows(moved)
}

// finish must follow the last apply.
func (w *rowWriter) finish() error {
	if w.moved == nil {
		return nil
	}
	inserts := chunker{flush: w.write}
	if err := w.moved.eachRow(func(data []byte) error { return inserts.add(rowChange{new: data}) }); err != nil {
		return err
	}
	return inserts.finish()
}

// check returns an error if the table can't take a row, whatever its other rows are.
func (w *rowWriter) check(data []byte) error {
	t := w.table
	for position := range t.Columns {
		switch {
		case !t.IsNull(data, position):
		case slices.Contains(t.Key, position):
			return fmt.Errorf("table %q, column %q: a key column can't be NULL", t.Name, t.Columns[position].Name)
		case t.Columns[position].NotNull:
			return fmt.Errorf("table %q, column %q: the column is NOT NULL, and the value is NULL", t.Name, t.Columns[position].Name)
		}
	}
	w.key = t.AppendKey(w.key[:0], data)
	return t.CheckSize(w.key, data)
}

// moves reports whether an update changes a column of the key or of a unique index.
func (w *rowWriter) moves(c rowChange) bool {
	differs := func(position int) bool {
		a, b := w.table.Value(c.old, position), w.table.Value(c.new, position)
		return a.IsNull() != b.IsNull() || !a.IsNull() && value.Compare(a, b) != 0
	}
	return slices.ContainsFunc(w.table.Key, differs) || slices.ContainsFunc(w.table.Indexes, func(x *index.Index) bool {
		return x.Unique && slices.ContainsFunc(x.Parts, func(p index.Part) bool { return differs(p.Position) })
	})
}

// write makes changes that keep their keys.
func (w *rowWriter) write(changes []rowChange) error {
	size := 0
	for _, c := range changes {
		size += len(c.new)
	}
	leave, err := w.tx.Admit(int64(size))
	if err != nil {
		return err
	}
	defer leave()
	defer func() { w.tx.reader.prefetched, w.tx.claims.ahead = nil, false }()
	if len(changes) > 1 && w.tx.layouts.Current().Clustered {
		err = w.prepare(changes)
	}
	for i := 0; i < len(changes) && err == nil; i++ {
		c := changes[i]
		w.key = w.table.AppendKey(w.key[:0], c.row())
		// A hidden key is new, so it needs no check for a duplicate.
		if c.old == nil && !w.table.HiddenKey {
			err = w.tx.writer.insert(w.table, w.key, c.new)
		} else {
			err = w.tx.writer.replace(w.table, w.key, c.old, c.new)
		}
	}
	return err
}

// row returns the new row, or else the old one.
func (c rowChange) row() []byte {
	if c.new != nil {
		return c.new
	}
	return c.old
}

// prepare locks or claims all the keys that some changes will write, and reads those that must be free. That takes a few round trips,
// where the writes themselves would take some for each row.
func (w *rowWriter) prepare(changes []rowChange) error {
	var written, read lock.Spans
	for _, c := range changes {
		span := lock.KeySpan(w.table.ID, w.table.AppendKey(nil, c.row()))
		if written = written.Append(span); c.old == nil && !w.table.HiddenKey {
			read = read.Append(span)
		}
		for _, x := range w.table.Indexes {
			removed, added := entriesOf(x, c.old, c.new)
			if bytes.Equal(removed.Key, added.Key) {
				continue
			}
			for _, e := range []index.Entry{removed, added} {
				if e.Key != nil && x.CheckSize(e) == nil {
					written = written.Append(lock.KeySpan(x.Table, e.Key))
				}
			}
			if added.Exclusive && x.CheckSize(added) == nil {
				read = read.Append(lock.KeySpan(x.Table, added.Key))
			}
		}
	}
	var err error
	if w.tx.locking() {
		err = w.tx.locks.lock(lock.Exclusive, written)
	} else if w.tx.options.Waits {
		err = w.tx.waiter.acquire(lock.Exclusive, written, true)
	} else if w.tx.writer.claimsKeys() {
		err = w.tx.claims.claimAhead(written)
	}
	if err != nil {
		return err
	}
	return w.tx.reader.prefetch(read)
}

// A chunk of changes is full at either limit.
const (
	chunkRows  = 2048
	chunkBytes = 1 << 20
)

// chunker gathers changes, and passes them on a chunk at a time.
type chunker struct {
	flush   func([]rowChange) error
	changes []rowChange
	bytes   int
}

func (c *chunker) add(change rowChange) error {
	if c.changes, c.bytes = append(c.changes, change), c.bytes+len(change.old)+len(change.new); len(c.changes) < chunkRows && c.bytes < chunkBytes {
		return nil
	}
	return c.finish()
}

// finish passes on the changes so far.
func (c *chunker) finish() error {
	changes := c.changes
	if c.changes, c.bytes = c.changes[:0], 0; len(changes) == 0 {
		return nil
	}
	return c.flush(changes)
}

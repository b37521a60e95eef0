package txn

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// journalBytes bounds backend.Replaced.Before, which must fit in a message.
const journalBytes = 32 << 20

// Replace implements backend.Txn.
func (tx *Txn) Replace(r backend.Replacement) (done backend.Replaced, _ error) {
	d, err := tx.Definition(r.Table)
	if err == nil {
		d, err = tx.open(d.Format)
	}
	var c rowChange
	if len(r.Row) > 0 {
		c.new = r.Row
	}
	if err == nil && len(r.Key) > 0 {
		c.old, err = tx.reader.getToWrite(d, r.Key)
	}
	if err != nil || c.row() == nil {
		return done, err
	}
	if r.Undoable {
		tx.writer.journal = &done
		defer func() { tx.writer.journal = nil }()
	}
	err = tx.change(d, c, !r.Unchecked)
	if v, ok := errors.AsType[*backend.Violation](err); ok {
		return backend.Replaced{Violation: v}, nil
	}
	return done, err
}

// record adds a key with the row that it had to the journal, if one is kept.
func (w *writer) record(table *layout.Definition, k, old []byte) {
	j := w.journal
	if j.Overflow = j.Overflow || len(j.Before)+len(old) > journalBytes; j.Overflow {
		j.Before = nil
	} else {
		j.Before = j.Before.AppendWrite(table.ID, k, old)
	}
}

// change makes one change of a table with foreign keys, or none after an error. A change without an old row refuses a key that exists.
func (tx *Txn) change(table *layout.Definition, c rowChange, checked bool) error {
	all, err := new(links), cmp.Or(tx.m.ReadOnly, tx.aborted)
	if checked && err == nil {
		all, err = tx.reader.linksOf(table)
	}
	if err != nil {
		return err
	}
	k := table.AppendKey(nil, c.row())
	moves := c.old != nil && c.new != nil && !bytes.Equal(k, table.AppendKey(nil, c.old))
	if moves || slices.ContainsFunc(all.children, func(l *link) bool { return l.removedParent(c) != nil }) {
		return tx.enforcing(func(s *statement) error {
			w := rowWriter{tx: tx, table: table, statement: s, unchecked: !checked}
			if err := w.apply([]rowChange{c}); err != nil {
				return err
			}
			return w.finish()
		})
	}
	// No action follows, so the checks can come first, and there is nothing to take back.
	if c.old == nil && !table.HiddenKey {
		if err := tx.writer.checkFree(table, k); err != nil {
			return err
		}
	}
	if err := tx.reader.checkParents(table, all, c); err != nil {
		return err
	}
	return tx.writer.replace(table, k, c.old, c.new)
}

// checkParents returns a violation unless the parents of a change that has yet to be made exist. A row may be its own parent.
func (r *reader) checkParents(table *layout.Definition, all *links, c rowChange) error {
	for _, l := range all.parents {
		k := l.newParent(c)
		if k == nil || l.Parent.ID == table.ID && bytes.Equal(k, l.ParentKey(&l.Parent, c.new)) {
			continue
		}
		if found, err := r.hasParent(l, k); !found {
			return cmp.Or(err, violation(table, l.ForeignKey, c.new, false))
		}
	}
	return all.refuseDangling(table, c)
}

// enforcing runs some writes as a statement of their own, with what their foreign keys require.
func (tx *Txn) enforcing(write func(*statement) error) error {
	s := &statement{tx: tx, ctx: tx.ctx}
	defer s.close()
	return tx.atomically(func() error {
		if err := write(s); err != nil {
			return err
		}
		return s.enforce()
	})
}

// deleteParents is DeleteRange for a table that foreign keys refer to.
func (tx *Txn) deleteParents(table *layout.Definition, keys key.Range) error {
	return tx.enforcing(func(s *statement) error {
		var old []byte
		err := tx.reader.eachRow(table, keys, func(b *vector.Batch, at int) (bool, error) {
			old = table.At(old, b.Columns, at)
			return true, s.note(table, rowChange{old: old})
		})
		if err != nil {
			return err
		}
		return tx.writer.deleteRange(table, keys)
	})
}

// ValidateForeignKey returns a violation if a row lacks its parent, in a snapshot that includes the commit after.
func ValidateForeignKey(ctx context.Context, m *Manager, id schema.TableID, name string, after mvcc.Timestamp) error {
	_, err := m.Do(ctx, after, func(tx *Txn) error {
		table, err := tx.Definition(id)
		if err != nil {
			return err
		}
		all, err := tx.reader.linksOf(table)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(all.parents, func(l *link) bool { return l.Name == name })
		if i < 0 {
			return layout.ErrAbandoned
		}
		s, l := &statement{tx: tx, ctx: ctx}, all.parents[i]
		checks := chunker{flush: func(rows []rowChange) error {
			var chunk []pair
			for _, c := range rows {
				if k := l.newParent(c); k != nil {
					chunk = append(chunk, pair{l.Child.Prefix(&l.Child, c.new), k})
				}
			}
			// The transaction writes nothing, so its reads are never validated.
			tx.reader.reads = readSet{}
			return s.check(&task{taskKind: taskKind{link: l}}, chunk)
		}}
		err = tx.reader.eachRow(table, key.Range{}, func(b *vector.Batch, at int) (bool, error) {
			return true, checks.add(rowChange{new: table.At(nil, b.Columns, at)})
		})
		if err != nil {
			return err
		}
		return checks.finish()
	})
	return err
}

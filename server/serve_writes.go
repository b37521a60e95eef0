package server

import (
	"cmp"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// writable returns a table that the client may write, which an index never is.
func (s *session) writable(id schema.TableID) (*row.Format, error) {
	if s.readOnly {
		return nil, errReadOnly
	}
	table, err := s.table(id)
	if t := s.layouts.Current().Table(id); t != nil && t.Parent != 0 {
		return nil, errors.New("an index is written only through its table")
	}
	return table, err
}

// checkWrite returns a writable table, after it has validated an encoded key and row against it.
func (s *session) checkWrite(id schema.TableID, k, data []byte) (*row.Format, error) {
	table, err := s.writable(id)
	if err == nil && len(data) > 0 {
		err = table.Check(data)
	}
	if err != nil {
		return nil, err
	}
	return table, cmp.Or(table.CheckSize(k, data), table.CheckWrite(k, data))
}

func (s *session) write(writes mvcc.Writes) error {
	err := writes.Check()
	for w := range writes.All() {
		if err != nil {
			break
		}
		if w.Range == nil {
			err = s.put(wire.Step{Table: w.Table, Key: w.Key, Row: w.Row}, nil)
		} else {
			err = s.deleteRange(w.Table, *w.Range)
		}
	}
	return err
}

func (s *session) put(step wire.Step, _ *wire.Outcome) error {
	table, err := s.checkWrite(step.Table, step.Key, step.Row)
	if err != nil {
		return err
	}
	return s.tx.Put(table, step.Key, step.Row)
}

func (s *session) replace(step wire.Step, outcome *wire.Outcome) error {
	r := step.Replacement
	if r == nil {
		return errors.New("the replacement is missing")
	}
	table, err := s.writable(r.Table)
	if err == nil && len(r.Key) > 0 {
		_, err = s.checkWrite(r.Table, r.Key, nil)
	}
	if err == nil && len(r.Row) > 0 {
		if err = table.Check(r.Row); err == nil {
			_, err = s.checkWrite(r.Table, table.AppendKey(nil, r.Row), r.Row)
		}
	}
	if err == nil {
		outcome.Replaced, err = s.tx.Replace(*r)
	}
	return err
}

func (s *session) lock(step wire.Step, _ *wire.Outcome) error {
	l := step.Locks
	if l == nil {
		return errors.New("the request for locks is missing")
	}
	for _, k := range l.Keys {
		table, err := s.writable(l.Table)
		if err == nil {
			err = table.CheckSize(k, nil)
		}
		if err != nil {
			return err
		}
	}
	return s.tx.Lock(*l)
}

func (s *session) add(step wire.Step, _ *wire.Outcome) error {
	table, err := s.checkWrite(step.Table, step.Key, nil)
	if err != nil {
		return err
	}
	return s.tx.Add(table, step.Key, step.Column, step.Amount)
}

func (s *session) deleteRange(id schema.TableID, keys key.Range) error {
	table, err := s.writable(id)
	if err != nil || keys.Empty() {
		return err
	}
	if err := cmp.Or(table.CheckSize(keys.From, nil), table.CheckSize(keys.To, nil)); err != nil {
		return err
	}
	return s.tx.DeleteRange(table, keys)
}

func (s *session) create(step wire.Step, outcome *wire.Outcome) error {
	if s.readOnly {
		return errReadOnly
	}
	if step.Schema == nil {
		return errors.New("the table has no schema")
	}
	table, err := s.tx.Create(step.Schema, step.Table)
	if err == nil {
		outcome.Table = table.Table
	}
	return err
}

func (s *session) load(step wire.Step, outcome *wire.Outcome) error {
	table, err := s.writable(step.Table)
	if err != nil {
		return err
	}
	b, err := arrowconv.Decode(table.Columns, step.Arrow)
	if err != nil {
		return err
	}
	if outcome.Accepted, err = s.tx.Load(table, b); err != nil {
		outcome.Refusal = wire.FailureOf(err)
	}
	return nil
}

func (s *session) insert(step wire.Step, outcome *wire.Outcome) error {
	table, err := s.checkWrite(step.Table, step.Key, step.Row)
	if err != nil {
		return err
	}
	if err := s.tx.Insert(table, step.Key, step.Row); err != nil || !step.WantGap {
		return err
	}
	outcome.Gap = s.gapAfter(table, step.Key)
	return nil
}

// gapAfter returns the range of keys between k and the next row, or nil after an error.
func (s *session) gapAfter(table *row.Format, k []byte) *key.Range {
	gap := key.Range{From: key.Next(k)}
	stream, err := s.tx.Scan(table, backend.Scan{Range: gap, Limit: 1})
	if err != nil {
		return nil
	}
	defer stream.Close()
	next, err := stream.Next()
	if err != nil {
		return nil
	}
	if next != nil {
		gap.To = table.AppendKeyAt(nil, next.Columns, next.NextLive(0))
	}
	return &gap
}

package fuzz

import (
	"errors"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

func (r *runner) write(tx *txn, s *script.Step) error {
	t := s.Table
	if s.Verb == script.Delete {
		return r.replace(tx, t, s.Key, nil, func() error { return tx.engine.Delete(t.Name, s.Key.Go()...) })
	}
	row, call := s.Rows[0], tx.engine.Put
	key, values := r.model.KeyOf(t, row), t.WithoutDefaults(row).Go()
	if s.Verb == script.Insert {
		if call = tx.engine.Insert; t.Key != nil && tx.model.Get(t, key) != nil {
			r.counters.add("duplicate key", 1)
			return expect(call(t.Name, values...), kivi.ErrDuplicateKey)
		}
	}
	return r.replace(tx, t, key, row, func() error { return call(t.Name, values...) })
}

func (r *runner) set(tx *txn, s *script.Step) error {
	t, columns := s.Table, map[string]any{}
	for i, name := range t.Names(s.Columns...) {
		columns[name] = s.Values[i].Go()
	}
	call := func() error { return tx.engine.Set(t.Name, s.Key.Go(), columns) }
	row := slices.Clone(tx.model.Get(t, s.Key))
	if row == nil {
		return expect(call(), kivi.ErrNotFound)
	}
	for i, column := range s.Columns {
		row[t.Position(column)] = s.Values[i]
	}
	return r.replace(tx, t, s.Key, row, call)
}

func (r *runner) add(tx *txn, s *script.Step) error {
	t, column, amount := s.Table, s.Columns[0], s.Values[0]
	call := func() error { return tx.engine.Add(t.Name, s.Key.Go(), t.Names(column)[0], amount.Go()) }
	row, refusal := tx.model.Sum(t, s.Key, column, amount)
	if refusal != nil {
		r.counters.add("add refused: "+refusal.Error(), 1)
		outcome := call()
		if outcome != nil && !errors.Is(refusal, kivi.ErrNotFound) && strings.Contains(outcome.Error(), refusal.Error()) {
			return nil
		}
		return expect(outcome, refusal)
	}
	if tx.model.Replaced(t, s.Key) {
		return r.replace(tx, t, s.Key, row, call)
	}
	tx.model.Add(t, s.Key, column, amount)
	lost, err := r.judge(tx.model.AddVerdict(t, s.Key), call())
	if lost {
		return r.startOver(tx)
	}
	return err
}

// replace makes a call that writes one row, and compares its outcome with the model.
func (r *runner) replace(tx *txn, t *script.Table, key, row script.Row, call func() error) error {
	if err := r.readsForIndexes(tx, t); err != nil {
		return err
	}
	if refusal := tx.model.Refusal(t, key, row); refusal != nil {
		r.counters.add("write refused by an index", 1)
		return expect(call(), refusal)
	}
	lost, err := r.judge(tx.model.WriteVerdict(t, key, row), call())
	if lost {
		return r.startOver(tx)
	}
	tx.model.Write(t, key, row)
	return err
}

func (r *runner) deleteRange(tx *txn, s *script.Step) error {
	t, keys := s.Table, s.Range
	if keys.From != nil || keys.To != nil {
		if err := r.readsForIndexes(tx, t); err != nil {
			return err
		}
	}
	lost, err := r.judge(tx.model.DeleteRangeVerdict(t, keys), tx.engine.DeleteRange(t.Name, keys.From.Go(), keys.To.Go()))
	if lost {
		return r.startOver(tx)
	}
	tx.model.DeleteRange(t, keys)
	return err
}

// readsForIndexes pins the snapshot before a write that reads the old rows, since a client may defer that read.
func (r *runner) readsForIndexes(tx *txn, t *script.Table) error {
	if r.config.Via != script.Client || len(t.Indexes) == 0 {
		return nil
	}
	return r.pinSnapshot(tx, t)
}

// pinSnapshot makes a transaction take its snapshot, if it has none yet.
func (r *runner) pinSnapshot(tx *txn, t *script.Table) error {
	if !tx.model.SnapshotPending() {
		return nil
	}
	return r.read(tx, &script.Step{Verb: script.Scan, Table: t, Range: script.Range{Limit: 1}})
}

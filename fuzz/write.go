package fuzz

import (
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

func (p *player) write(tx *txn, s *script.Step) error {
	t := s.Table
	if s.Verb == script.Delete {
		return p.replace(tx, t, s.Key, nil, func() error { return tx.engine.Delete(t.Name, s.Key.Go()...) })
	}
	row, call := s.Rows[0], tx.engine.Put
	key := p.model.KeyOf(t, row)
	if s.Verb == script.Insert {
		if call = tx.engine.Insert; t.Key != nil && tx.model.Get(t, key) != nil {
			p.tally.add("duplicate key", 1)
			return expect(call(t.Name, row.Go()...), kivi.ErrDuplicateKey)
		}
	}
	return p.replace(tx, t, key, row, func() error { return call(t.Name, row.Go()...) })
}

func (p *player) set(tx *txn, s *script.Step) error {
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
	return p.replace(tx, t, s.Key, row, call)
}

// replace holds a call that writes one row against the model.
func (p *player) replace(tx *txn, t *script.Table, key, row script.Row, call func() error) error {
	if err := p.readsForIndexes(tx, t); err != nil {
		return err
	}
	if refusal := tx.model.Refusal(t, key, row); refusal != nil {
		p.tally.add("write refused by an index", 1)
		return expect(call(), refusal)
	}
	lost, err := p.judge(tx.model.WriteVerdict(t, key, row), call())
	if lost {
		return p.startOver(tx)
	}
	tx.model.Write(t, key, row)
	return err
}

func (p *player) erase(tx *txn, s *script.Step) error {
	t, r := s.Table, s.Range
	if r.From != nil || r.To != nil {
		if err := p.readsForIndexes(tx, t); err != nil {
			return err
		}
	}
	lost, err := p.judge(tx.model.EraseVerdict(t, r), tx.engine.DeleteRange(t.Name, r.From.Go(), r.To.Go()))
	if lost {
		return p.startOver(tx)
	}
	tx.model.Erase(t, r)
	return err
}

// readsForIndexes comes before a write that reads the old rows. A client may put that off, and its snapshot with it.
func (p *player) readsForIndexes(tx *txn, t *script.Table) error {
	if p.config.Via != script.Client || len(t.Indexes) == 0 {
		return nil
	}
	return p.decide(tx, t)
}

// decide makes a transaction take its snapshot, if it has not.
func (p *player) decide(tx *txn, t *script.Table) error {
	if !tx.model.Undecided() {
		return nil
	}
	return p.read(tx, &script.Step{Verb: script.Scan, Table: t, Range: script.Range{Limit: 1}})
}

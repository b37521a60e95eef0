package model

import (
	"errors"
	"maps"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// Outcome is what a statement must do.
type Outcome struct {
	Verdict Verdict
	// Refusal is why it fails unless it meets a conflict first, or nil. It may join several reasons.
	Refusal error
	Changed int64
}

// Exec runs a statement on some rows. If the statement is refused, it leaves only the claims that it may have made.
func (tx *Txn) Exec(t *script.Table, how script.Statement, rows []script.Row) (o Outcome) {
	before, written := maps.Clone(tx.writes), effects{}
	write := func(key, row script.Row) {
		e := tx.effects(t, key, row)
		maps.Copy(written, e)
		tx.keep(t, e)
	}
	// All the old rows go before any new row comes, so unique values may change places.
	var inserts []record
	met := map[cell]bool{}
	for _, row := range rows {
		key := tx.m.KeyOf(t, row)
		exists, again := tx.Get(t, key) != nil, met[cellOf(t.ID, key)]
		if met[cellOf(t.ID, key)] = true; exists && (how == script.ExecUpsert || how == script.ExecDelete) {
			write(key, nil)
		}
		if how == script.ExecDelete && exists {
			o.Changed++
		} else if how != script.ExecDelete && (how != script.ExecUpsert || !again) {
			inserts = append(inserts, record{key, row})
		}
	}
	for _, r := range inserts {
		refusal := tx.Refusal(t, r.key, r.row)
		if tx.Get(t, r.key) != nil {
			refusal = errors.Join(refusal, kivi.ErrDuplicateKey)
		}
		if how != script.ExecIgnore || !errors.Is(refusal, kivi.ErrDuplicateKey) {
			o.Refusal, o.Changed = errors.Join(o.Refusal, refusal), o.Changed+1
			write(r.key, r.row)
		}
	}
	if !tx.deferred {
		o.Verdict = tx.claimAll(written)
	}
	if o.Refusal != nil || tx.Large() {
		o.Verdict = min(o.Verdict, MayConflict)
	}
	if o.Refusal != nil {
		if tx.writes = before; !tx.deferred {
			maps.Copy(tx.undone, written)
		}
	}
	return o
}

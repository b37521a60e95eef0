package model

import (
	"errors"
	"maps"
	"slices"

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
	before, added, written := maps.Clone(tx.writes), maps.Clone(tx.added), effects{}
	write := func(key, row script.Row) {
		e := tx.effects(t, key, row)
		maps.Copy(written, e)
		tx.keep(t, e)
	}
	// A row that changes a unique value is deleted before any new row comes, so such values may change places.
	var news []record
	met := map[cell]bool{}
	for _, row := range rows {
		key := tx.m.KeyOf(t, row)
		old, again := tx.Get(t, key), met[cellOf(t.ID, key)]
		switch met[cellOf(t.ID, key)] = true; {
		case how == script.ExecDelete && old != nil:
			o.Changed++
			write(key, nil)
		case how == script.ExecDelete, how == script.ExecUpsert && again:
		case how == script.ExecUpsert && old != nil && changesUniqueValue(t, old, row):
			write(key, nil)
			fallthrough
		default:
			news = append(news, record{key, row})
		}
	}
	for _, r := range news {
		refusal := tx.Refusal(t, r.key, r.row)
		if how != script.ExecUpsert && tx.Get(t, r.key) != nil {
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
		if tx.writes, tx.added = before, added; !tx.deferred {
			maps.Copy(tx.undone, written)
		}
	}
	return o
}

// ClaimsUnknown reports whether the model can't tell which keys the transaction has claimed, because it is large or a statement was refused.
func (tx *Txn) ClaimsUnknown() bool { return tx.Large() || len(tx.undone) > 0 }

func changesUniqueValue(t *script.Table, old, row script.Row) bool {
	return slices.ContainsFunc(t.Indexes, func(x script.Index) bool {
		return x.Unique && compareKeys(t.Pick(old, x.Columns), t.Pick(row, x.Columns)) != 0
	})
}

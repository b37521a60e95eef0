package model

import (
	"slices"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// Scan returns the rows in a range of the key, or of the entries of the index with a name.
func (tx *Txn) Scan(t *script.Table, index string, r script.Range) Answer {
	records := tx.applyTo(t.ID, tx.committed(t))
	if x := t.Index(index); x != nil {
		for i := range records {
			records[i].key = t.Pick(records[i].row, t.Entry(*x))
		}
		slices.SortStableFunc(records, func(a, b record) int { return compareKeys(a.key, b.key) })
	}
	direction := 1
	if r.Reverse {
		slices.Reverse(records)
		direction = -1
	}
	var rows []script.Row
	for _, record := range records {
		against := func(prefix script.Row) int { return compareKeys(record.key[:len(prefix)], prefix) }
		if spanOf(t.ID, r).has(t.ID, record.key) && against(r.Prefix) == 0 && (r.After == nil || against(r.After)*direction > 0) {
			rows = append(rows, record.row)
		}
	}
	if r.Limit > 0 {
		rows = rows[:min(r.Limit, len(rows))]
	}
	return Answer{Rows: rows}
}

// GetBy returns the row that has some values in a unique index, or nil. With a NULL among them it reads nothing.
func (tx *Txn) GetBy(t *script.Table, index string, values script.Row) script.Row {
	if !exclusive(*t.Index(index), values) {
		return nil
	}
	if rows := tx.Scan(t, index, script.Range{Prefix: values}).Rows; len(rows) > 0 {
		return rows[0]
	}
	return nil
}

// SkipLocked claims the rows that a scan with SkipLocked returns, and counts those that it skips. A row on which a claim may or may not
// conflict is taken if it is among the rows that the engine got.
func (tx *Txn) SkipLocked(t *script.Table, index string, r script.Range, got []script.Row) (want Answer, skipped int) {
	all := r
	all.Limit = 0
	for _, row := range tx.Scan(t, index, all).Rows {
		if r.Limit > 0 && len(want.Rows) == r.Limit {
			break
		}
		key, next := t.Pick(row, t.Key), len(want.Rows)
		returned := next < len(got) && compareKeys(t.Pick(got[next], t.Key), key) == 0
		if verdict := tx.LockVerdict(t, key); verdict == MustPass || verdict == MayConflict && returned {
			want.Rows = append(want.Rows, row)
			tx.Lock(t, key)
		} else {
			skipped++
		}
	}
	return want, skipped
}

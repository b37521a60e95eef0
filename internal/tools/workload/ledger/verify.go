package ledger

import (
	"context"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
)

// Audit counts what is wrong with some tables.
type Audit struct {
	expectedRows, foundRows, wrongRows, wrongReads int64
}

// Add reads a table back. No load may be running.
func (a *Audit) Add(ctx context.Context, t *Table) error {
	if err := t.testbed.Reconnect(ctx); err != nil {
		return err
	}
	var found, wrong int64
	err := t.testbed.DB().View(ctx, func(tx *kivi.Txn) error {
		found, wrong = 0, 0
		rows, err := tx.Scan(t.Name, kivi.Range{})
		if err != nil {
			return err
		}
		for last := int64(-1); rows.Next(); {
			id := rows.Row().Int64(idColumn)
			required := id < t.present || t.ahead[id]
			if required {
				found++
			}
			if id <= last || !required && t.unknownOutcomes[id] == 0 || !t.mayHave(id, rows.Row().Int64(versionColumn)) || !t.isWhole(rows.Row()) {
				wrong++
			}
			last = id
		}
		return rows.Err()
	})
	if err != nil {
		return fmt.Errorf("reading %s back: %w", t.Name, err)
	}
	a.expectedRows += t.present + int64(len(t.ahead))
	a.foundRows += found
	a.wrongRows += wrong
	a.wrongReads += t.wrongReads.Load()
	return nil
}

func (t *Table) mayHave(id, version int64) bool {
	if id >= t.Rows {
		return version == 0
	}
	if candidates := t.candidates[id]; candidates != nil {
		return slices.ContainsFunc(candidates, func(w overwrite) bool { return w.version == version })
	}
	least := int64(t.increments[id].Load())
	return least <= version && version <= least+t.unknownOutcomes[id]
}

// Checks returns the verdicts on all the tables so far.
func (a *Audit) Checks() []report.Check {
	return []report.Check{
		report.Between("rows", a.expectedRows, a.expectedRows, a.foundRows),
		report.None("rows that are not as last committed", a.wrongRows),
		report.None("wrong answers under load", a.wrongReads),
	}
}

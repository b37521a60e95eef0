package ledger

import (
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

func TestEachDamageFailsACheck(t *testing.T) {
	db, err := engine.Open(t.TempDir(), engine.Options{})
	check.OK(t, err)
	defer func() { check.OK(t, db.Close()) }()
	const rows, wrongRows, wrongReads = "(rows", "not as last committed", "wrong answers"
	for name, c := range map[string]struct {
		damage func(*Table, *kivi.Txn) error
		fails  []string
	}{
		"none":                {func(*Table, *kivi.Txn) error { return nil }, nil},
		"an unknown commit":   {func(t *Table, tx *kivi.Txn) error { t.noteUnknown(1, kivi.ErrCommitUnknown); return t.put(tx, 1, 2) }, nil},
		"a lost row":          {func(t *Table, tx *kivi.Txn) error { return tx.Delete(t.Name, 5) }, []string{rows, wrongReads}},
		"a lost insert":       {func(t *Table, tx *kivi.Txn) error { return tx.Delete(t.Name, 10) }, []string{rows}},
		"a row from nowhere":  {func(t *Table, tx *kivi.Txn) error { return t.put(tx, 11, 0) }, []string{wrongRows}},
		"a lost increment":    {func(t *Table, tx *kivi.Txn) error { return t.put(tx, 1, 0) }, []string{wrongRows}},
		"a doubled increment": {func(t *Table, tx *kivi.Txn) error { return t.put(tx, 1, 2) }, []string{wrongRows}},
		"a lost overwrite":    {func(t *Table, tx *kivi.Txn) error { return t.put(tx, 2, 1) }, []string{wrongRows}},
		"other letters":       {func(t *Table, tx *kivi.Txn) error { return tx.Put(t.Name, 3, 0, "other") }, []string{wrongRows, wrongReads}},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, client := t.Context(), new(drive.Client)
			ok := func(_ drive.Outcome, err error) { check.OK(t, err) }
			_, err := testbed.Run(ctx, "test", testbed.Options{DB: db}, 0, func(s *testbed.Testbed) error {
				table, err := Load(ctx, s, "rows", 10, 20)
				check.OK(t, err)
				ok(table.Increment(ctx, client, 1))
				ok(table.Overwrite(ctx, client, 2))
				ok(table.Overwrite(ctx, client, 2))
				ok(table.Insert(ctx, client))
				check.OK(t, db.Update(ctx, func(tx *kivi.Txn) error { return c.damage(table, tx) }))
				ok(table.Read(ctx, client, 3))
				ok(table.Scan(ctx, client, 4, 100))
				var audit Audit
				err = audit.Add(ctx, table)
				s.Report.Checks = audit.Checks()
				return err
			})
			if c.fails == nil {
				check.OK(t, err)
			} else {
				check.Is(t, err, report.ErrMismatch, c.fails...)
			}
		})
	}
}

package fuzz

import (
	"errors"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// exec writes some rows with one statement, which must change all of them or none.
func (r *runner) exec(tx *txn, s *script.Step) error {
	if err := r.pinSnapshot(tx, s.Table); err != nil {
		return err
	}
	sql, args := statementOf(s)
	want := tx.model.Exec(s.Table, s.How, s.Rows)
	changed, outcome := tx.engine.Exec(sql, args...)
	if want.Refusal != nil && !errors.Is(outcome, kivi.ErrConflict) {
		r.counters.add("statement undone", 1)
		return expect(outcome, want.Refusal)
	}
	if lost, err := r.judge(want.Verdict, outcome); lost {
		return r.startOver(tx)
	} else if err != nil || changed == want.Changed {
		return err
	}
	return fmt.Errorf("%d rows were changed, and the model has %d", changed, want.Changed)
}

func statementOf(s *script.Step) (sql string, args []any) {
	t := s.Table
	var tuples, key, set []string
	for _, row := range s.Rows {
		if s.How == script.ExecDelete {
			row = t.Pick(row, t.Key)
		}
		var values []string
		for i, v := range row {
			if s.How != script.ExecDelete && t.Columns[i].IsDefault(v) {
				values = append(values, "DEFAULT")
			} else {
				values, args = append(values, "?"), append(args, v)
			}
		}
		tuples = append(tuples, "("+strings.Join(values, ", ")+")")
	}
	for _, name := range t.Names(t.Key...) {
		key = append(key, sqlparse.Quote(name))
	}
	for _, c := range t.Columns {
		set = append(set, fmt.Sprintf("%s = excluded.%[1]s", sqlparse.Quote(c.Name)))
	}
	name, rows, keyList := sqlparse.Quote(t.Name), strings.Join(tuples, ", "), "("+strings.Join(key, ", ")+")"
	return map[script.Statement]string{
		script.ExecInsert: "INSERT INTO " + name + " VALUES " + rows,
		script.ExecIgnore: "INSERT OR IGNORE INTO " + name + " VALUES " + rows,
		script.ExecUpsert: "INSERT INTO " + name + " VALUES " + rows + " ON CONFLICT " + keyList + " DO UPDATE SET " + strings.Join(set, ", "),
		script.ExecDelete: "DELETE FROM " + name + " WHERE " + keyList + " IN (" + rows + ")",
	}[s.How], args
}

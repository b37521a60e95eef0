//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"fmt"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
)

// changer gathers what a direct UPDATE or DELETE does to one table. Nothing is written until the query has ended, so that it does not
// see the new rows.
type changer struct {
	*writer
	target sqlplan.Target
	// columns describes the rows of the query.
	columns []sqlplan.Column
	// seen has the keys so far, if a join may give a row more than once.
	seen    map[string]bool
	changes []rewrite
	// keys has the rows to lock before the first write: with locksAll each that matches, and otherwise some that stay as they are.
	keys     [][]byte
	locksAll bool
}

// rewrite is a row with the one that takes its place, which is nil if it is deleted.
type rewrite struct{ old, data []byte }

func (s *Session) changeDirect(ctx *sql.Context, source *directRows) (*sqltypes.Result, error) {
	changers := make([]changer, len(source.Targets))
	for i, t := range source.Targets {
		if changers[i] = (changer{writer: source.writerOf(t.Rules), target: t, columns: source.Columns}); source.Joins {
			changers[i].seen = map[string]bool{}
		}
		tx, _, err := s.useToWrite(t.Definition)
		if err != nil {
			return nil, err
		}
		changers[i].locksAll = tx.queues
	}
	err := source.each(func(at cells) (err error) {
		for i := 0; i < len(changers) && err == nil; i++ {
			err = changers[i].gather(at)
		}
		return err
	})
	for _, c := range changers {
		// The write of a single row takes its lock itself.
		if err == nil && (len(changers) > 1 || c.row != 1 || len(c.changes) != 1) {
			err = s.lockRows(ctx, c.Definition, c.keys)
		}
	}
	var matched, changed int
	for _, c := range changers {
		matched, changed = matched+c.row, changed+len(c.changes)
		for i := 0; i < len(c.changes) && err == nil; i++ {
			err = cmp.Or(ctx.Err(), c.write(ctx, c.changes[i].old, c.changes[i].data))
		}
	}
	result := &sqltypes.Result{RowsAffected: uint64(changed - s.statement.keys.vanished)}
	if len(source.Targets[0].Assigned) > 0 {
		if result.Info = fmt.Sprintf("Rows matched: %d  Changed: %d  Warnings: 0", matched, changed); countsFoundRows(s) {
			result.RowsAffected = uint64(matched)
		}
	}
	return result, err
}

func (c *changer) gather(at cells) error {
	values := c.valuesAt(at, c.target.First)
	if values[c.Format.Key[0]].IsNull() {
		return nil
	}
	old := c.Row(values, 0)
	if c.seen != nil {
		k := string(c.Format.AppendKey(nil, old))
		if c.seen[k] {
			return nil
		}
		c.seen[k] = true
	}
	if c.locksAll {
		c.keys = append(c.keys, c.Format.AppendKey(nil, old))
	}
	if c.row++; len(c.target.Assigned) == 0 {
		c.changes = append(c.changes, rewrite{old, nil})
		return nil
	}
	for i, column := range c.target.Assigned {
		place := c.target.First + len(values) + i
		if err := c.set(values, column, sqlplan.Argument{Value: at(place), Type: c.columns[place].Type}); err != nil {
			return err
		}
	}
	data, err := c.changed(old, values, nil, c.target.Then)
	if data != nil {
		c.changes = append(c.changes, rewrite{old, data})
	} else if !c.locksAll && len(c.keys) < keysPerCall {
		c.keys = append(c.keys, c.Format.AppendKey(nil, old))
	}
	return err
}

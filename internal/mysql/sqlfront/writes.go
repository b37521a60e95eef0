//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// A direct statement finds and converts all its rows before it writes the first. So it does not see its own writes, and can still be left
// to go-mysql-server.

// editorOf returns the editor of one of the statement's tables.
func (d *direct) editorOf(table *sqltable.Definition) *editor {
	return d.tables[slices.IndexFunc(d.tables, func(t foundTable) bool { return t.Definition == table })].editor()
}

// stored converts a value for a column. Outside a strict mode, one that does not fit is not supported here.
func (d *direct) stored(c *sqltable.Column, v value.Value, from sqlvalue.Type, row int) (value.Value, error) {
	v, err := c.Store(v, from, row)
	if err != nil && !d.settings.Strict {
		return v, errors.ErrUnsupported
	}
	return v, err
}

// newRow lacks its hidden key, and its AUTO_INCREMENT value if it generates one.
type newRow struct {
	data      []byte
	generates bool
}

func (s *Session) insertDirect(ctx *sql.Context, source *directRows) (*sqltypes.Result, error) {
	e, auto := source.editorOf(source.Insertion.Definition), autoColumn(&source.Insertion.Declaration)
	var rows []newRow
	values := make([]value.Value, len(e.Format.Columns))
	gather := func(at cells) (err error) {
		for _, row := range source.Insertion.Rows {
			var made newRow
			for i, c := range e.Columns {
				v := row[i].Value
				if row[i].Place >= 0 {
					v = at(row[i].Place)
				}
				if c == auto && v.IsNull() {
					values[c.Place], made.generates = value.OfInt(0), true
				} else if values[c.Place], err = source.stored(c, v, row[i].Type, len(rows)+1); err != nil {
					return err
				}
			}
			made.generates = made.generates || auto != nil && values[auto.Place].Int == 0 && !source.settings.keepsZero
			if made.data, err = e.Pack(values); err != nil {
				return err
			}
			rows = append(rows, made)
		}
		return nil
	}
	var err error
	if source.Plan == nil {
		err = gather(nil)
	} else {
		err = source.each(gather)
	}
	s.statement.ids.inserts, s.statement.ids.rowsLeft = err == nil, len(rows)
	for i := 0; i < len(rows) && err == nil; i++ {
		err = cmp.Or(ctx.Err(), e.insertNew(ctx, rows[i], auto))
	}
	result := &sqltypes.Result{RowsAffected: uint64(len(rows))}
	if len(rows) != 1 {
		result.Info = fmt.Sprintf("Records: %d  Duplicates: 0  Warnings: 0", len(rows))
	}
	return result, err
}

func (e *editor) insertNew(ctx *sql.Context, r newRow, auto *sqltable.Column) error {
	s, f := sessionOf(ctx), e.Format
	id, err := e.number(ctx, r, auto)
	if err != nil {
		return err
	}
	if f.HiddenKey {
		hidden, err := s.front.rowIDs.Take(ctx, s.front.backend)
		if err != nil {
			return s.fail(err)
		}
		f.SetWord(r.data, f.Key[0], uint64(hidden))
	}
	if err = e.write(ctx, nil, r.data); err == nil {
		s.statement.ids.note(id, true)
	}
	return err
}

// number gives a row its AUTO_INCREMENT value, or else tells the counter of the row's own.
func (e *editor) number(ctx *sql.Context, r newRow, auto *sqltable.Column) (id uint64, err error) {
	if auto == nil {
		return 0, nil
	}
	if !r.generates {
		return e.GetNextAutoIncrementValue(ctx, max(e.Format.Value(r.data, auto.Place).Int, 0))
	}
	if id, err = e.GetNextAutoIncrementValue(ctx, nil); err == nil {
		_, err = auto.Encode(ctx, id)
		e.Format.SetWord(r.data, auto.Place, id)
	}
	return id, coded(err)
}

// rewrite is a row with the one that takes its place, which is nil if it is deleted.
type rewrite struct {
	editor    *editor
	old, data []byte
}

// rewriter gathers the changes of an UPDATE or a DELETE.
type rewriter struct {
	*direct
	changes []rewrite
	matched int
	// seen has the keys of each target, if a join may give a row more than once.
	seen []map[string]bool
}

func (s *Session) changeDirect(ctx *sql.Context, source *directRows) (*sqltypes.Result, error) {
	w := rewriter{direct: source.direct, seen: make([]map[string]bool, len(source.Targets))}
	editors := make([]*editor, len(w.Targets))
	for i, t := range w.Targets {
		if editors[i] = w.editorOf(t.Definition); w.Joins {
			w.seen[i] = map[string]bool{}
		}
		if _, _, err := s.useToWrite(t.Definition); err != nil {
			return nil, err
		}
	}
	err := source.each(func(at cells) (err error) {
		for i := 0; i < len(editors) && err == nil; i++ {
			err = w.add(editors[i], w.Targets[i], w.seen[i], at)
		}
		return err
	})
	for i := 0; i < len(w.changes) && err == nil; i++ {
		err = cmp.Or(ctx.Err(), w.changes[i].editor.write(ctx, w.changes[i].old, w.changes[i].data))
	}
	result := &sqltypes.Result{RowsAffected: uint64(len(w.changes))}
	if len(w.Targets[0].Assigned) > 0 {
		result.Info = fmt.Sprintf("Rows matched: %d  Changed: %d  Warnings: 0", w.matched, len(w.changes))
		if s.Client().Capabilities&mysql.CapabilityClientFoundRows != 0 {
			result.RowsAffected = uint64(w.matched)
		}
	}
	return result, err
}

func (w *rewriter) add(e *editor, t sqlplan.Target, seen map[string]bool, at cells) error {
	values := make([]value.Value, len(t.Format.Columns))
	for place := range values {
		values[place] = at(t.First + place)
	}
	if values[t.Format.Key[0]].IsNull() {
		return nil
	}
	old := t.Row(values, 0)
	if seen != nil {
		k := string(t.Format.AppendKey(nil, old))
		if seen[k] {
			return nil
		}
		seen[k] = true
	}
	if w.matched++; len(t.Assigned) == 0 {
		w.changes = append(w.changes, rewrite{e, old, nil})
		return nil
	}
	changed, place := false, t.First+len(values)
	for i, c := range slices.Concat(t.Assigned, t.Stamped) {
		if i == len(t.Assigned) && !changed {
			break
		}
		v, err := w.stored(c, at(place+i), w.Columns[place+i].Type, w.matched)
		if err != nil {
			return err
		}
		before := values[c.Place]
		values[c.Place], changed = v, changed || v.IsNull() != before.IsNull() || !v.IsNull() && (v.Int != before.Int || !bytes.Equal(v.Data, before.Data))
	}
	if !changed {
		return nil
	}
	data, err := t.Pack(values)
	w.changes = append(w.changes, rewrite{e, old, data})
	return err
}

//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// inserter runs a direct INSERT or REPLACE. It gathers all the rows first, so that its query does not see them.
type inserter struct {
	*writer
	bound *sqlplan.Insertion
	// auto is the AUTO_INCREMENT column, or nil. keepsZero says that a zero there is no request for a value.
	auto      *sqltable.Column
	keepsZero bool
	rows      []newRow

	affected, duplicates uint64
}

// newRow lacks its hidden key, and its AUTO_INCREMENT value if it generates one.
type newRow struct {
	data      []byte
	generates bool
}

func (s *Session) insertDirect(ctx *sql.Context, source *directRows) (_ *sqltypes.Result, err error) {
	bound := source.Insertion
	if source.Plan == nil && len(bound.ForeignKeys) > 0 {
		// Only a lock can show that a missing parent is about to be committed.
		s.takeLocks()
	}
	n := inserter{writer: source.writerOf(bound.Rules), bound: bound, auto: autoColumn(&bound.Declaration), keepsZero: source.settings.keepsZero}
	if n.strict = n.strict && !bound.Ignores; source.Plan == nil {
		err = n.gather(nil)
	} else {
		err = source.each(n.gather)
	}
	if e, ok := errors.AsType[*mysql.SQLError](err); ok && bound.Ignores && e.Num == codeCheckViolated {
		return nil, errors.ErrUnsupported
	}
	ids := &s.statement.ids
	ids.inserts, ids.replaces, ids.rowsLeft = err == nil, bound.Replaces, len(n.rows)
	for n.row = 1; n.row <= len(n.rows) && err == nil; n.row++ {
		err = cmp.Or(ctx.Err(), n.insert(ctx, n.rows[n.row-1]))
	}
	result := &sqltypes.Result{RowsAffected: n.affected}
	if len(n.rows) != 1 {
		result.Info = fmt.Sprintf("Records: %d  Duplicates: %d  Warnings: %d", len(n.rows), n.duplicates, s.WarningCount())
	}
	return result, err
}

// gather adds the rows for one of the query's.
func (n *inserter) gather(at cells) (err error) {
	values := make([]value.Value, len(n.Format.Columns))
	for _, cells := range n.bound.Rows {
		var made newRow
		var defaults []sqlplan.Formula
		n.row++
		for i, c := range n.Columns {
			given := cells[i].Argument
			if cells[i].Default != nil {
				defaults, values[c.Place] = append(defaults, *cells[i].Default), value.Value{}
				continue
			}
			if cells[i].Place >= 0 {
				given.Value = at(cells[i].Place)
			}
			if c == n.auto && given.Value.IsNull() {
				values[c.Place], made.generates = value.OfInt(0), true
			} else if c.Generated == nil {
				err = n.set(values, c, given)
			}
			if err != nil {
				return err
			}
		}
		if err := n.compute(defaults, values, nil); err != nil {
			return err
		}
		made.generates = made.generates || n.auto != nil && values[n.auto.Place].Int == 0 && !n.keepsZero
		if made.data, err = n.pack(values); err != nil {
			return err
		}
		n.rows = append(n.rows, made)
	}
	return nil
}

// number gives a row its hidden key and its AUTO_INCREMENT value, or else tells the counter of the row's own.
func (n *inserter) number(ctx *sql.Context, r newRow) error {
	if s := sessionOf(ctx); n.Format.HiddenKey {
		hidden, err := s.front.rowIDs.Take(ctx, s.front.backend)
		if err != nil {
			return s.fail(err)
		}
		n.Format.SetWord(r.data, n.Format.Key[0], uint64(hidden))
	}
	switch {
	case n.auto == nil:
		return nil
	case !r.generates:
		_, err := n.GetNextAutoIncrementValue(ctx, n.autoValue(r.data))
		return err
	}
	id, err := n.GetNextAutoIncrementValue(ctx, nil)
	if err == nil {
		_, err = n.auto.Encode(ctx, id)
		n.Format.SetWord(r.data, n.auto.Place, id)
	}
	return coded(err)
}

func (n *inserter) insert(ctx *sql.Context, r newRow) error {
	if err := n.number(ctx, r); err != nil {
		return err
	}
	for ids := &sessionOf(ctx).statement.ids; ; {
		err := n.write(ctx, nil, r.data)
		if err == nil {
			n.affected++
			ids.note(n.autoValue(r.data), true)
		}
		if keys := &sessionOf(ctx).statement.keys; n.bound.Ignores && keys.isViolation(err) {
			ctx.Warn(keys.violation.Num, "%s", keys.violation.Message)
			return nil
		}
		duplicate, ok := errors.AsType[*duplicateError](err)
		if !ok {
			return err
		}
		n.duplicates++
		switch ids.noteDuplicate(n.autoValue(r.data), n.autoValue(duplicate.existing)); {
		case n.bound.Ignores:
			ctx.Warn(duplicate.Num, "%s", duplicate.Message)
			return nil
		case len(n.bound.OnDuplicate.Formulas) > 0:
			return n.updateInstead(ctx, duplicate.existing, r.data)
		case !n.bound.Replaces:
			return err
		}
		if err := n.write(ctx, duplicate.existing, nil); err != nil {
			return err
		}
		if !bytes.Equal(duplicate.existing, r.data) || len(n.Format.Referrers) > 0 {
			n.affected++
		}
	}
}

// updateInstead counts a changed row as two, as MySQL does.
func (n *inserter) updateInstead(ctx *sql.Context, old, proposed []byte) error {
	s := sessionOf(ctx)
	data, err := n.changed(old, n.valuesOf(old), n.valuesOf(proposed), n.bound.OnDuplicate)
	if data == nil {
		if countsFoundRows(s) {
			n.affected++
		}
		return err
	}
	n.affected += 2
	s.statement.ids.note(n.autoValue(data), false)
	return n.write(ctx, old, data)
}

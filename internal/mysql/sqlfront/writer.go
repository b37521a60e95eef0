//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"errors"
	"slices"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// writer makes the rows that a direct statement writes to one table.
type writer struct {
	*editor
	rules      sqlplan.Rules
	calculator sqlplan.Calculator
	// strict says that a value which does not fit its column is an error. Otherwise such a value is not supported here.
	strict bool
	// refusesZeroDate is NO_ZERO_DATE.
	refusesZeroDate bool
	// row counts the rows so far, for the text of an error.
	row int
}

func (r *directRows) writerOf(rules sqlplan.Rules) *writer {
	found := r.tables[slices.IndexFunc(r.tables, func(t foundTable) bool { return t.Definition == rules.Definition })]
	in := sqlplan.Input{Session: &lookups{ctx: r.ctx}, Args: r.args, Settings: r.settings.Settings}
	return &writer{editor: found.editor(), rules: rules, calculator: sqlplan.Calculator{Context: r.ctx, Input: in}, strict: r.settings.Strict, refusesZeroDate: r.settings.refusesZeroDate}
}

// set converts a value, and puts it in a row.
func (w *writer) set(values []value.Value, c *sqltable.Column, given sqlplan.Argument) (err error) {
	values[c.Place], err = c.Store(given.Value, given.Type, w.row)
	if _, zero := errors.AsType[sqlvalue.ZeroDateError](err); err != nil && !w.strict || zero && !w.refusesZeroDate {
		return errors.ErrUnsupported
	}
	return err
}

func (w *writer) compute(formulas []sqlplan.Formula, values, proposed []value.Value) error {
	for _, f := range formulas {
		computed, err := w.calculator.Value(w.rules, f, values, proposed)
		if err == nil {
			err = w.set(values, f.Column, computed)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// pack returns a row as it is stored, with its generated columns, if it passes the checks.
func (w *writer) pack(values []value.Value) ([]byte, error) {
	if err := w.compute(w.rules.Generated, values, nil); err != nil {
		return nil, err
	}
	for _, check := range w.rules.Checks {
		switch holds, err := w.calculator.Value(w.rules, check, values, nil); {
		case err != nil:
			return nil, err
		case !holds.Value.IsNull() && holds.Value.Int == 0:
			return nil, mysql.NewSQLError(codeCheckViolated, mysql.SSUnknownSQLState, "Check constraint '%s' is violated.", check.Name)
		}
	}
	return w.Pack(values)
}

// changed applies the last assignments to the values of a row, and returns the new row, or nil if that is the old one.
func (w *writer) changed(old []byte, values, proposed []value.Value, then sqlplan.Assignments) (data []byte, _ error) {
	if err := w.compute(then.Formulas, values, proposed); err != nil {
		return nil, err
	}
	if bytes.Equal(w.Row(values, len(old)), old) {
		return data, nil
	}
	if err := w.compute(then.Stamps, values, nil); err != nil {
		return nil, err
	}
	data, err := w.pack(values)
	if err == nil && w.autoValue(data) > w.autoValue(old) {
		w.database.front.counterOf(w.Definition).pass(w.autoValue(data))
	}
	return data, err
}

func countsFoundRows(s *Session) bool {
	return s.Client().Capabilities&mysql.CapabilityClientFoundRows != 0
}

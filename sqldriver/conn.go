package sqldriver

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// conn holds nothing but its open transaction, so it never goes bad.
type conn struct {
	db     *kivi.DB
	ownsDB bool
	// tx is nil outside a transaction.
	tx *transaction
}

func (c *conn) Close() error {
	if c.tx != nil {
		_ = c.tx.Rollback() // It never fails.
	}
	if c.ownsDB {
		return c.db.Close()
	}
	return nil
}

func (c *conn) Ping(ctx context.Context) error {
	tx, err := c.db.Begin(ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	return tx.Rollback()
}

// CheckNamedValue leaves the conversion of arguments to package kivi, which also takes slices. A NULL scans into a nil []byte, so that is
// NULL here too.
func (*conn) CheckNamedValue(arg *driver.NamedValue) error {
	if arg.Name != "" {
		return fmt.Errorf("the parameter %q has a name; KiVi takes ? and $1", arg.Name)
	}
	if data, ok := arg.Value.([]byte); ok && data == nil {
		arg.Value = nil
	}
	return nil
}

func appendValues(values []any, args []driver.NamedValue) []any {
	for _, arg := range args {
		values = append(values, arg.Value)
	}
	return values
}

// ExecContext also takes several statements, if they have no parameters.
func (c *conn) ExecContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Result, error) {
	if len(args) == 0 {
		if statements := sqlparse.Split(sql); len(statements) > 1 {
			return c.execAll(ctx, statements)
		}
	}
	var space [8]any
	return c.exec(ctx, sql, appendValues(space[:0], args))
}

// execAll checks the syntax of all statements before it runs the first.
func (c *conn) execAll(ctx context.Context, statements []string) (total result, _ error) {
	for i, sql := range statements {
		if _, err := sqlparse.Parse(ctx, sql); err != nil {
			return 0, fmt.Errorf("statement %d: %w", i+1, err)
		}
	}
	for i, sql := range statements {
		changed, err := c.exec(ctx, sql, nil)
		if err != nil {
			return 0, fmt.Errorf("statement %d: %w", i+1, err)
		}
		total += changed
	}
	return total, nil
}

func (c *conn) exec(ctx context.Context, sql string, args []any) (_ result, err error) {
	var changed int64
	if c.tx == nil {
		changed, err = c.db.Exec(ctx, sql, args...)
		return result(changed), err
	}
	call := c.tx.watch(ctx)
	defer call.end()
	err = call.run(func() (err error) {
		changed, err = c.tx.txn.Exec(sql, args...)
		return err
	})
	return result(changed), err
}

type result int64

func (result) LastInsertId() (int64, error) {
	return 0, fmt.Errorf("%w: LastInsertId; use INSERT ... RETURNING", errors.ErrUnsupported)
}

func (r result) RowsAffected() (int64, error) { return int64(r), nil }

func (c *conn) QueryContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Rows, error) {
	parsed, err := sqlparse.Parse(ctx, sql)
	if err != nil {
		return nil, err
	}
	return statement{c, parsed}.QueryContext(ctx, args)
}

func (s statement) QueryContext(ctx context.Context, named []driver.NamedValue) (driver.Rows, error) {
	var space [8]any
	c, args := s.conn, appendValues(space[:0], named)
	switch {
	case c.tx != nil:
		return query(c.tx.txn, false, c.tx.watch(ctx), s.Text, args)
	case s.Definition != nil:
		_, err := c.db.Exec(ctx, s.Text, args...)
		return new(bufferedRows), err
	case s.Writes():
		return c.writeAndCommit(ctx, s.Text, args)
	}
	own, err := c.db.Begin(ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	return query(own, true, nil, s.Text, args)
}

// writeAndCommit keeps the rows of RETURNING in memory, so that the caller gets none of a transaction that then fails.
func (c *conn) writeAndCommit(ctx context.Context, sql string, args []any) (driver.Rows, error) {
	var kept *bufferedRows
	err := c.db.Update(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query(sql, args...)
		if err != nil {
			return err
		}
		for kept = (&bufferedRows{columns: rows.Columns()}); rows.Next(); {
			values := make([]driver.Value, len(kept.columns))
			copyRow(values, rows.Row())
			kept.rest = append(kept.rest, values)
		}
		return rows.Err()
	})
	if err != nil {
		return nil, err
	}
	return kept, nil
}

func (c *conn) Prepare(sql string) (driver.Stmt, error) {
	return c.PrepareContext(context.Background(), sql)
}

// PrepareContext checks the syntax. The node caches the plan when the statement first runs.
func (c *conn) PrepareContext(ctx context.Context, sql string) (driver.Stmt, error) {
	parsed, err := sqlparse.Parse(ctx, sql)
	if err != nil {
		return nil, err
	}
	return statement{c, parsed}, nil
}

type statement struct {
	conn *conn
	*sqlparse.Statement
}

func (statement) Close() error { return nil }

func (s statement) NumInput() int { return s.Parameters }

func (s statement) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.conn.ExecContext(ctx, s.Text, args)
}

func (s statement) Exec(args []driver.Value) (driver.Result, error) {
	return s.ExecContext(context.Background(), numbered(args))
}

func (s statement) Query(args []driver.Value) (driver.Rows, error) {
	return s.QueryContext(context.Background(), numbered(args))
}

func numbered(values []driver.Value) []driver.NamedValue {
	args := make([]driver.NamedValue, len(values))
	for i, v := range values {
		args[i] = driver.NamedValue{Ordinal: i + 1, Value: v}
	}
	return args
}

package sqldriver

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/kivi-engine/kivi"
)

// levels gives each isolation level one that promises at least as much.
var levels = map[sql.IsolationLevel]kivi.TxnOptions{
	sql.LevelDefault:         {},
	sql.LevelReadUncommitted: {},
	sql.LevelReadCommitted:   {},
	sql.LevelRepeatableRead:  {},
	sql.LevelSnapshot:        {},
	sql.LevelSerializable:    {Isolation: kivi.Serializable},
	sql.LevelLinearizable:    {Isolation: kivi.Serializable, Strict: true},
}

func (c *conn) Begin() (driver.Tx, error) { return c.BeginTx(context.Background(), driver.TxOptions{}) }

func (c *conn) BeginTx(ctx context.Context, asked driver.TxOptions) (driver.Tx, error) {
	options, known := levels[sql.IsolationLevel(asked.Isolation)]
	if !known {
		return nil, fmt.Errorf("%w: the isolation level %v", errors.ErrUnsupported, sql.IsolationLevel(asked.Isolation))
	}
	if c.tx != nil {
		return nil, errors.New("the connection is already in a transaction")
	}
	options.ReadOnly = asked.ReadOnly
	ctx, cancel := context.WithCancel(ctx)
	txn, err := c.db.Begin(ctx, options)
	if err != nil {
		cancel()
		return nil, err
	}
	c.tx = &transaction{txn: txn, cancel: cancel, conn: c}
	return c.tx, nil
}

// transaction is a driver.Tx. A kivi.Txn has one context for all its calls, so interrupting a statement ends its transaction.
type transaction struct {
	txn    *kivi.Txn
	cancel context.CancelFunc
	conn   *conn
}

func (t *transaction) Commit() error {
	defer t.end()
	return t.txn.Commit()
}

func (t *transaction) Rollback() error {
	defer t.end()
	return t.txn.Rollback()
}

func (t *transaction) end() {
	t.cancel()
	t.conn.tx = nil
}

// query runs a query in a transaction. With own, closing the rows ends the transaction.
func query(txn *kivi.Txn, own bool, call *call, sql string, args []any) (driver.Rows, error) {
	r := &rows{call: call}
	if own {
		r.own = txn
	}
	err := call.run(func() (err error) {
		r.source, err = txn.Query(sql, args...)
		return err
	})
	if err != nil {
		_ = r.Close() // It never fails.
		return nil, err
	}
	r.columns = r.source.Columns()
	return r, nil
}

// call is a statement in a transaction. Its context ends the transaction only while the statement is at work, and not between two rows.
// It is nil if the statement has no context of its own that could end.
type call struct {
	ctx     context.Context
	working atomic.Bool
	stop    func() bool
}

func (t *transaction) watch(ctx context.Context) *call {
	if ctx.Done() == nil {
		return nil
	}
	c := &call{ctx: ctx}
	c.stop = context.AfterFunc(ctx, func() {
		if c.working.Load() {
			t.cancel()
		}
	})
	return c
}

func (c *call) end() {
	if c != nil {
		c.stop()
	}
}

func (c *call) run(work func() error) error {
	if c == nil {
		return work()
	}
	c.working.Store(true)
	defer c.working.Store(false)
	if err := c.ctx.Err(); err != nil {
		return err
	}
	err := work()
	if errors.Is(err, context.Canceled) && c.ctx.Err() != nil {
		return c.ctx.Err()
	}
	return err
}

//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// A statement that writes or locks reads the newest state, and locks each row before it writes or returns it. If the row has changed
// meanwhile, the statement is undone and starts again, with the locks that it has got. A statement that is its own transaction first tries
// without locks, which is cheaper, and takes them only after a conflict.

const (
	rowTimeoutVariable   = "innodb_lock_wait_timeout"
	tableTimeoutVariable = "lock_wait_timeout"

	codeNoWait = 3572
	// keysPerCall bounds the keys of one request for locks.
	keysPerCall = 2048
)

var (
	errLockTimeout = mysql.NewSQLError(mysql.ERLockWaitTimeout, mysql.SSUnknownSQLState, "Lock wait timeout exceeded; try restarting transaction")
	errNoWait      = mysql.NewSQLError(codeNoWait, mysql.SSUnknownSQLState, "Statement aborted because lock(s) could not be acquired immediately and NOWAIT is set.")
)

// rowTimeout replaces the library's variable, which can only be 1.
func rowTimeout() sql.SystemVariable {
	return &sql.MysqlSystemVariable{
		Name: rowTimeoutVariable, Scope: sql.GetMysqlScope(sql.SystemVariableScope_Both), Dynamic: true,
		Type: types.NewSystemIntType(rowTimeoutVariable, 0, 1<<30, false), Default: int64(50),
	}
}

// lockState is what a statement knows of its locks.
type lockState struct {
	sqlplan.LockClause
	// needed says that it takes locks even if it is its own transaction, as it does once an attempt has failed.
	needed bool
	// failure is why it has not got a row, and so must not commit.
	failure error
}

// see gives the transaction the view that the running statement needs. One that may write keeps its view to its end.
func (s *Session) see(tx *transaction) error {
	view := backend.Newest
	if (s.statement.onlyReads || s.statement.snapshots) && !tx.perStatement {
		view = backend.Stable
	}
	if !tx.queues || tx.view == view || tx.view == backend.Newest || tx.serializable && (tx.fixed || view == backend.Stable) {
		return nil
	}
	tx.closeStreams()
	tx.view = view
	err := tx.See(view)
	if err == nil && s.statement.snapshots {
		_, err = tx.Snapshot()
	}
	return s.fail(err)
}

// takeLocks makes a statement that has yet to read or write a row do so with locks.
func (s *Session) takeLocks() {
	if s.statement.locks.needed = true; s.tx != nil && !s.tx.undoable && !s.tx.waits && !s.tx.holding {
		s.rollback()
	}
}

// restarts undoes a statement that has found a row changed, and reports whether it can start again.
func (s *Session) restarts(silent bool) bool {
	if !errors.Is(s.statement.locks.failure, errs.ErrOutdated) || s.statement.abort != nil {
		return false
	}
	tx := s.tx
	if tx == nil || !silent || s.statement.irrevocable || s.statement.created != "" || tx.serializable && tx.fixed {
		_ = s.abort(deadlock(errs.ErrOutdated))
		return false
	}
	tx.closeStreams()
	s.undoTo(s.statement.mark)
	tx.view = 0
	return s.statement.abort == nil
}

// persist repeats a call for as long as it waits for a lock, until the time is up or the statement ends.
func (tx *transaction) persist(timeoutVariable string, call func() error) error {
	err := call()
	if !errors.Is(err, errs.ErrLocked) && !errors.Is(err, errs.ErrOutdated) {
		return err
	}
	ctx := tx.watched
	s := sessionOf(ctx)
	limit := s.number(timeoutVariable)
	for deadline := time.Now().Add(time.Duration(limit) * time.Second); errors.Is(err, errs.ErrLocked); {
		if ctx.Err() == nil && time.Now().Before(deadline) {
			err = call()
		} else {
			err = cmp.Or(tx.Lock(backend.Locks{}), ctx.Err(), error(errLockTimeout))
			s.statement.locks.failure = err
		}
	}
	if errors.Is(err, errs.ErrOutdated) {
		s.statement.locks.failure = err
	}
	return err
}

func (tx *transaction) Put(table *row.Format, k, data []byte) error {
	return tx.persist(rowTimeoutVariable, func() error { return tx.Txn.Put(table, k, data) })
}

func (tx *transaction) Insert(table *row.Format, k, data []byte) error {
	return tx.persist(rowTimeoutVariable, func() error { return tx.Txn.Insert(table, k, data) })
}

func (tx *transaction) DeleteRange(table *row.Format, keys key.Range) error {
	return tx.persist(rowTimeoutVariable, func() error { return tx.Txn.DeleteRange(table, keys) })
}

func (tx *transaction) Replace(r backend.Replacement) (done backend.Replaced, _ error) {
	err := tx.persist(rowTimeoutVariable, func() (err error) {
		done, err = tx.Txn.Replace(r)
		return err
	})
	return done, err
}

// lockRows locks rows as the statement's clause says. Under SKIP LOCKED it gives errs.ErrLocked for a row that is not free.
func (s *Session) lockRows(ctx *sql.Context, d *sqltable.Definition, keys [][]byte) (outdated error) {
	for chunk := range slices.Chunk(keys, keysPerCall) {
		// After a row that has changed, the others are still locked, so that the next attempt is likely the last.
		if err := s.lock(ctx, d, backend.Locks{Keys: chunk}); errors.Is(err, errs.ErrOutdated) {
			outdated = err
		} else if err != nil {
			return err
		}
	}
	return outdated
}

func (s *Session) lock(ctx *sql.Context, d *sqltable.Definition, l backend.Locks) error {
	tx, format, err := s.useToWrite(d)
	if err != nil {
		return err
	}
	defer tx.watch(ctx, false)()
	state := &s.statement.locks
	l.Table, l.Shared, l.NoWait = format.ID, state.Shared, state.NoWait || state.SkipLocked
	if !l.NoWait {
		return s.fail(tx.persist(rowTimeoutVariable, func() error { return tx.Lock(l) }))
	}
	switch err = tx.Lock(l); {
	case errors.Is(err, errs.ErrOutdated):
		state.failure = err
	case errors.Is(err, errs.ErrLocked) && state.NoWait:
		err, state.failure = errNoWait, errNoWait
	}
	return s.fail(err)
}

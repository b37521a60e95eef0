//go:build gms_pure_go

package sqlfront

import (
	"context"
	"fmt"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// transaction is the KiVi side of a session's transaction.
type transaction struct {
	backend.Txn
	// lifetime ends with cancel, which is the only way to interrupt one of its calls.
	lifetime context.Context
	cancel   context.CancelFunc
	// waits says that any call may wait for a lock without end, as under kivi_locking. queues is backend.TxnOptions.Waits.
	waits, queues bool
	// view is that of the running statement, or zero. watched is the context of the last call that has been watched.
	view    backend.View
	watched *sql.Context
	// A serializable transaction can move to a newer view only until it is fixed by the end of its first statement.
	serializable, fixed bool
	// perStatement says that it ends with each statement, as READ COMMITTED needs, unless it is holding writes or claims.
	perStatement, holding bool
	// copying says that it fills the new version of a table. undoFailure is the error of a statement that it can't undo.
	copying     bool
	undoFailure error
	// undoable says that single statements of it may be undone.
	undoable bool
	undo     undoLog
	streams  []*rows
	memory   *memoryGuard
}

// mode is the engine's side of a session's transaction.
type mode struct{ readOnly bool }

func (mode) String() string     { return "transaction" }
func (m mode) IsReadOnly() bool { return m.readOnly }

// StartTransaction implements sql.TransactionSession.
func (s *Session) StartTransaction(_ *sql.Context, characteristic sql.TransactionCharacteristic) (sql.Transaction, error) {
	return s.newMode(characteristic), nil
}

func (s *Session) newMode(characteristic sql.TransactionCharacteristic) mode {
	return mode{characteristic == sql.ReadOnly || s.switchedOn("transaction_read_only")}
}

// readOnly reports whether the client has declared its transaction so.
func (s *Session) readOnly() bool {
	current := s.GetTransaction()
	return current != nil && current.IsReadOnly()
}

// open returns the transaction, which it begins if need be.
func (s *Session) open() (*transaction, error) {
	if s.statement.abort != nil {
		return s.tx, s.statement.abort
	} else if s.tx != nil {
		return s.tx, s.see(s.tx)
	}
	// A commit is seen at once through every other front.
	options := backend.TxnOptions{Deferred: s.autocommits(), After: s.lastCommit, Strict: true}
	level, _ := s.GetSessionVariable(nil, "transaction_isolation")
	if s.switchedOn(lockingVariable) {
		options.Isolation = backend.Locking
	} else if level == "SERIALIZABLE" {
		options.Isolation = backend.Serializable
	}
	options.ReadOnly = options.Deferred && s.statement.onlyReads || s.readOnly() || s.right() < auth.Write
	if s.lockedTables != nil {
		options.Group = s.lockedTables.group
		if options.Isolation == backend.Locking {
			options.Isolation = backend.Serializable
		}
	}
	needsLocks := !options.ReadOnly && (s.statement.locks.needed || s.statement.forUpdate || s.lockedTables != nil)
	if options.Isolation != backend.Locking && (needsLocks || !options.Deferred) {
		options.Waits, options.Deferred = true, false
	}
	tx, err := s.begin(options)
	if err != nil {
		return nil, err
	}
	tx.queues, tx.serializable = options.Waits, options.Isolation == backend.Serializable
	tx.perStatement = options.Isolation == backend.Snapshot && (level == "READ-COMMITTED" || level == "READ-UNCOMMITTED")
	return tx, s.see(tx)
}

func (s *Session) begin(options backend.TxnOptions) (*transaction, error) {
	options, err := options.Checked()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	inner, err := s.front.backend.Begin(ctx, options)
	if err != nil {
		cancel()
		return nil, s.fail(err)
	}
	s.tx = &transaction{Txn: inner, lifetime: ctx, cancel: cancel, waits: options.Isolation == backend.Locking, undoable: !options.Deferred, memory: &s.front.memory}
	s.begun.Store(true)
	return s.tx, nil
}

// use returns the transaction with its view of a table, which must be the one that the statement was planned for.
func (s *Session) use(d *sqltable.Definition) (*transaction, *row.Format, error) {
	tx, err := s.open()
	if err != nil {
		return nil, nil, err
	}
	format, err := tx.Table(d.Format.Name)
	if err == nil && (format.ID != d.Format.ID || format.Generation != d.Format.Generation) {
		err = fmt.Errorf("table %q: %w: it was changed during the statement", d.Name, errs.ErrConflict)
	}
	return tx, format, s.fail(err)
}

// useToWrite is use for a change or a claim.
func (s *Session) useToWrite(d *sqltable.Definition) (*transaction, *row.Format, error) {
	if s.readOnly() {
		return nil, nil, sql.ErrReadOnlyTransaction.New()
	}
	if err := s.need(auth.Write, "writing or locking a row"); err != nil {
		return nil, nil, err
	}
	if err := s.lockedTables.permit(d, s.statement.locks.Shared); err != nil && (s.tx == nil || !s.tx.copying) {
		return nil, nil, err
	}
	tx, format, err := s.use(d)
	if err == nil {
		tx.holding = true
	}
	return tx, format, err
}

// fail returns an error of the transaction as the client is to see it, and records whether the transaction is over.
func (s *Session) fail(err error) error {
	switch {
	case err == nil:
		return nil
	case s.statement.abort != nil:
		return s.statement.abort
	case retryable(err):
		s.statement.abort, s.statement.conflict = deadlock(err), true
		return s.statement.abort
	case s.tx.interrupted():
		return s.abort(s.tx.interruption())
	default:
		return coded(err)
	}
}

// abort gives the whole transaction up at the end of the statement.
func (s *Session) abort(cause error) error {
	if s.statement.abort == nil {
		s.statement.abort = coded(cause)
	}
	return s.statement.abort
}

// CommitTransaction implements sql.TransactionSession. The engine also calls it for some statements that have failed.
func (s *Session) CommitTransaction(ctx *sql.Context, _ sql.Transaction) error {
	if err := s.statement.locks.failure; err != nil {
		return err
	}
	s.SetIgnoreAutoCommit(false)
	if err := ctx.Err(); err != nil && s.tx != nil && s.tx.holding {
		return s.abort(err)
	}
	s.checkFresh()
	s.restoreTransactionDefaults()
	return s.commit()
}

// checkFresh fails a statement that was planned with an outdated schema, and has yet to make the call that would report that.
func (s *Session) checkFresh() {
	if s.tx != nil && !s.tx.holding && !s.tx.copying && s.tx.Stale() {
		_ = s.fail(fmt.Errorf("%w: a table was changed as the statement began", errs.ErrConflict))
	}
}

func (s *Session) commit() error {
	tx := s.tx
	s.savepoints = nil
	s.begun.Store(false)
	if tx == nil || s.statement.abort != nil {
		return s.statement.abort
	}
	if tx.undoFailure != nil || tx.copying {
		s.rollback()
		return tx.undoFailure
	}
	if tx.holding {
		if err := s.lockedTables.check(); err != nil {
			s.releaseTables()
			return s.abort(deadlock(err))
		}
	}
	tx.closeStreams()
	s.tx, s.statement.mark, s.statement.hidden = nil, 0, nil
	defer tx.cancel()
	timestamp, err := tx.Commit()
	if err != nil {
		return s.abort(s.fail(err))
	}
	s.lastCommit, s.statement.irrevocable = max(s.lastCommit, timestamp), s.statement.irrevocable || timestamp != 0
	return nil
}

// Rollback implements sql.TransactionSession.
func (s *Session) Rollback(*sql.Context, sql.Transaction) error {
	s.leaveTransaction()
	return nil
}

func (s *Session) rollback() {
	if tx := s.tx; tx != nil {
		tx.closeStreams()
		tx.Rollback()
		tx.cancel()
		s.tx, s.statement.mark = nil, 0
	}
}

func (s *Session) leaveTransaction() {
	s.rollback()
	s.savepoints = nil
	s.begun.Store(false)
	s.SetIgnoreAutoCommit(false)
	s.SetTransaction(nil)
	s.restoreTransactionDefaults()
}

func (tx *transaction) closeStreams() {
	for tx != nil && len(tx.streams) > 0 {
		tx.streams[len(tx.streams)-1].close()
	}
}

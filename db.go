package kivi

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// DB is a database, in this process or across the network. It is safe for concurrent use.
type DB backend.Handle

func (db *DB) handle() *backend.Handle { return (*backend.Handle)(db) }

func (db *DB) backend() backend.DB { return db.handle().DB() }

// Close releases the DB. Once it returns, every other handle of the database sees this DB's commits. Open transactions and
// rows then fail with [ErrClosed], and so does a second Close. Close does nothing on a nil DB.
func (db *DB) Close() error {
	if db == nil {
		return nil
	}
	if atomic.SwapUint32(db.handle().Closed(), 1) != 0 {
		return errs.ErrDatabaseClosed
	}
	return db.backend().Close(db.handle().LastCommit())
}

func (db *DB) check(ctx context.Context) error {
	if atomic.LoadUint32(db.handle().Closed()) != 0 {
		return errs.ErrDatabaseClosed
	}
	return ctx.Err()
}

// CreateTable adds an empty table. It is not part of any transaction.
func (db *DB) CreateTable(ctx context.Context, s Schema) error {
	if err := db.check(ctx); err != nil {
		return err
	}
	table, err := s.table()
	if err != nil {
		return err
	}
	return db.backend().CreateTable(ctx, table)
}

// DropTable removes a table and its rows. It is not part of any transaction.
func (db *DB) DropTable(ctx context.Context, name string) error {
	if err := db.check(ctx); err != nil {
		return err
	}
	return db.backend().DropTable(ctx, name)
}

// Tables returns the schema of every table, sorted by name.
func (db *DB) Tables(ctx context.Context) ([]Schema, error) {
	if err := db.check(ctx); err != nil {
		return nil, err
	}
	tables, err := db.backend().Tables(ctx)
	if err != nil {
		return nil, err
	}
	schemas := make([]Schema, len(tables))
	for i, t := range tables {
		schemas[i] = schemaOf(t)
	}
	return schemas, nil
}

// Begin starts a transaction on the current snapshot. The caller ends it with [Txn.Commit] or [Txn.Rollback]. It
// is also rolled back when ctx ends.
//
// Each write claims its key at once, so the second of two transactions that write a key gets [ErrConflict] at its write. On a
// remote DB that costs a round trip for each write, so write many rows through [DB.Update] instead.
func (db *DB) Begin(ctx context.Context, options TxnOptions) (*Txn, error) {
	return db.begin(ctx, options, backend.TxnOptions{})
}

// begin takes the fields of start that the options do not decide.
func (db *DB) begin(ctx context.Context, options TxnOptions, start backend.TxnOptions) (*Txn, error) {
	if err := db.check(ctx); err != nil {
		return nil, err
	}
	start.ReadOnly, start.Strict, start.After = options.ReadOnly, options.Strict, db.handle().LastCommit()
	if start.Isolation = backend.Isolation(options.Isolation); !options.AsOf.IsZero() {
		start.AsOf = max(mvcc.At(options.AsOf), 1)
	}
	start, err := start.Checked()
	if err != nil {
		return nil, err
	}
	inner, err := db.backend().Begin(ctx, start)
	if err != nil {
		return nil, err
	}
	state := statePool.Get().(*txnState)
	state.db, state.ctx, state.backend, state.readOnly = db, ctx, inner, start.ReadOnly
	return &Txn{txnState: state}, nil
}

// Run calls fn in a transaction, and commits if fn returns nil. It rolls back if fn returns an error or panics.
//
// After [ErrConflict], Run calls fn again, with growing pauses, until ctx ends, so fn must be safe to repeat. It does not
// repeat an fn that has itself committed the transaction, or may have.
//
// No caller starves. An attempt that follows a conflict first waits for its turn on the contested rows, and other writers then leave those
// alone for a limited time. Under [Locking] each attempt keeps the age of the first, so in the end it is the oldest transaction, and waits
// for locks instead of failing.
func (db *DB) Run(ctx context.Context, options TxnOptions, fn func(*Txn) error) error {
	if fn == nil {
		return errors.New("the transaction's function is nil")
	}
	var backoff wait.Backoff
	// The first retries do not pause: the conflicting commit is often visible already, and the shortest sleep lasts several syncs.
	const promptRetries = 4
	attempt := backend.TxnOptions{Deferred: true}
	if options.Isolation == Locking {
		attempt.Age = backend.NewAge()
	} else if !options.ReadOnly {
		attempt.Run = backend.RunID(rand.Uint64() | 1)
	}
	var lost error
	for retries := 0; ; retries++ {
		maybeCommitted, err := db.runOnce(ctx, options, attempt, fn)
		switch {
		case err == nil || maybeCommitted:
			return err
		case errors.Is(err, ErrConflict):
			lost, attempt.Retry = err, attempt.Run != 0
		case lost != nil && ctx.Err() != nil && errors.Is(err, ctx.Err()):
			return fmt.Errorf("%w; gave up: %w", lost, err)
		default:
			return err
		}
		if retries < promptRetries && ctx.Err() == nil {
			continue
		}
		if err := backoff.Wait(ctx, err); err != nil {
			return err
		}
	}
}

func (db *DB) runOnce(ctx context.Context, options TxnOptions, attempt backend.TxnOptions, fn func(*Txn) error) (maybeCommitted bool, _ error) {
	tx, err := db.begin(ctx, options, attempt)
	if err != nil {
		return false, err
	}
	defer tx.rollback()
	switch err := fn(tx); {
	case err != nil && !tx.ended && tx.backend.Stale():
		// fn may have failed only because it was given an old schema.
		return false, fmt.Errorf("%w: a table was changed as the transaction began: %s", ErrConflict, err.Error())
	case err != nil || tx.committed:
		return tx.committed || tx.inDoubt, err
	default:
		err := tx.Commit()
		return tx.committed || tx.inDoubt, err
	}
}

// Update is [DB.Run] with a transaction that may write.
func (db *DB) Update(ctx context.Context, fn func(*Txn) error) error {
	return db.Run(ctx, TxnOptions{}, fn)
}

// View is [DB.Run] with a read-only transaction.
func (db *DB) View(ctx context.Context, fn func(*Txn) error) error {
	return db.Run(ctx, TxnOptions{ReadOnly: true}, fn)
}

package kivi

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
)

var (
	errTxnEnded = fmt.Errorf("the transaction is %w", ErrClosed)
	errReadOnly = errors.New("the transaction is read-only; use Update to write")
)

// Txn is a transaction, for one goroutine. It uses the context that it began with.
type Txn struct {
	*txnState
	// inDoubt says that Commit has returned ErrCommitUnknown.
	committed, inDoubt bool
}

// txnState is used again by a later transaction, so that a short one allocates next to nothing.
type txnState struct {
	db      *DB
	ctx     context.Context
	backend backend.Txn
	// open is the first of the rows that have not ended.
	open *Rows
	// key and row are reused by each call.
	key, row []byte
	mapping  *lastMapping
	// origin is that of the table that was last read, and outlasts the transaction.
	origin *origin

	readOnly, ended bool
	_               rawbytes.Gap
}

var (
	spareStates = sync.Pool{New: func() any {
		return &txnState{key: make([]byte, 0, len(rawbytes.Gap{})), row: make([]byte, 0, 4*len(rawbytes.Gap{}))}
	}}
	// endedState is that of every transaction that has ended.
	endedState = &txnState{ended: true}
)

func (tx *Txn) check() error {
	if tx.ended {
		return errTxnEnded
	}
	return tx.db.check(tx.ctx)
}

func (tx *Txn) table(name string, writes bool) (*row.Format, error) {
	if err := tx.check(); err != nil {
		return nil, err
	}
	if writes && tx.readOnly {
		return nil, errReadOnly
	}
	return tx.backend.Table(name)
}

// Commit ends the transaction. If it returns nil, the writes are on disk.
// After any error but [ErrCommitUnknown], none of them has taken place.
func (tx *Txn) Commit() error {
	if err := tx.check(); err != nil {
		tx.rollback()
		return err
	}
	db := tx.db
	commit, err := tx.end().Commit()
	if err != nil {
		tx.inDoubt = errors.Is(err, ErrCommitUnknown)
		return err
	}
	tx.committed = true
	db.handle().NoteCommit(commit)
	return nil
}

// Rollback ends the transaction and discards its writes. It does nothing once
// the transaction has ended, or to the nil of a failed Begin, so it can be deferred.
func (tx *Txn) Rollback() error {
	if tx != nil {
		tx.rollback()
	}
	return nil
}

func (tx *Txn) rollback() {
	if !tx.ended {
		tx.end().Rollback()
	}
}

// end returns what is left to commit or roll back.
func (tx *Txn) end() backend.Txn {
	for tx.open != nil {
		tx.open.finish(errTxnEnded)
	}
	const largestSpare = 16 << 10
	state, inner := tx.txnState, tx.backend
	if tx.txnState = endedState; cap(state.key)+cap(state.row) <= largestSpare {
		*state = txnState{key: state.key, row: state.row, origin: state.origin}
		spareStates.Put(state)
	}
	return inner
}

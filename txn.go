package kivi

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
)

var (
	errTxnEnded = fmt.Errorf("the transaction is %w", ErrClosed)
	errReadOnly = errors.New("the transaction is read-only; use Update to write")
)

// Txn is a transaction. It is not safe for concurrent use. All its calls use the context that it began with.
type Txn struct {
	*txnState
	// inDoubt is set if Commit has returned ErrCommitUnknown.
	committed, inDoubt bool
}

// txnState is pooled, so that a short transaction allocates next to nothing.
type txnState struct {
	db      *DB
	ctx     context.Context
	backend backend.Txn
	// open is the head of the list of Rows that have not ended.
	open *Rows
	// key and row are buffers that each call reuses.
	key, row []byte
	mapping  *mappingCache
	// source describes the table that was last read. It is kept when the state goes back to the pool.
	source *rowSource

	readOnly, ended bool
	_               rawbytes.Gap
}

var (
	statePool = sync.Pool{New: func() any {
		return &txnState{key: make([]byte, 0, len(rawbytes.Gap{})), row: make([]byte, 0, 4*len(rawbytes.Gap{}))}
	}}
	// endedState is shared by all transactions that have ended.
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

// Commit ends the transaction. If it returns nil, the writes are durable. After [ErrCommitUnknown] either all of
// them or none have been made, and after any other error none has.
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

// Rollback ends the transaction and discards its writes. It does nothing on a transaction that has ended or is nil, so it can be deferred.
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

// end closes the open rows and recycles the state. It returns the backend's transaction, for the caller to commit or roll back.
func (tx *Txn) end() backend.Txn {
	for tx.open != nil {
		tx.open.finish(errTxnEnded)
	}
	const largestSpare = 16 << 10
	state, inner := tx.txnState, tx.backend
	if tx.txnState = endedState; cap(state.key)+cap(state.row) <= largestSpare {
		*state = txnState{key: state.key, row: state.row, source: state.source}
		statePool.Put(state)
	}
	return inner
}

// Isolation is a transaction's isolation level: what it is promised about concurrent transactions.
type Isolation uint8

// The isolation levels. Any mix of Serializable and Locking transactions is serializable. A read-only transaction
// behaves the same at every level: it reads one snapshot, takes no locks, and never conflicts.
const (
	// Snapshot reads one snapshot, and conflicts only when two transactions write the same key.
	Snapshot Isolation = iota
	// Serializable also fails at commit if another transaction has written a key or a range that this one has read.
	Serializable
	// Locking locks what it reads and writes until it ends, and reads the newest rows. It waits for a lock that a younger
	// transaction holds, and fails with ErrConflict on a lock that an older transaction holds.
	Locking
)

// String returns the name of the level's constant.
func (i Isolation) String() string {
	if i > Locking {
		return fmt.Sprintf("Isolation(%d)", uint8(i))
	}
	return [...]string{Snapshot: "Snapshot", Serializable: "Serializable", Locking: "Locking"}[i]
}

// TxnOptions says how a transaction runs. The zero value reads and writes under Snapshot.
type TxnOptions struct {
	ReadOnly  bool
	Isolation Isolation
	// AsOf, unless it is zero, reads the tables as they were at that time, and implies ReadOnly. For a future time
	// the transaction waits. A time before the retained history gives [ErrSnapshotTooOld].
	AsOf time.Time
	// Strict makes Commit wait until every later transaction, on any node, will see the commit. Without Strict, that is
	// promised only for the transactions of the same DB, and others may lag by about a round trip.
	Strict bool
}

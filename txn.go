package kivi

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/rawbytes"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/value"
)

// Isolation is how far a transaction is kept apart from the others.
type Isolation uint8

// The isolation levels. Any mix of Serializable and Locking transactions is serializable.
// A read-only transaction is the same at each: it reads one snapshot, and neither locks nor conflicts.
const (
	// Snapshot reads one snapshot, and conflicts only when two transactions write the same key.
	Snapshot Isolation = iota
	// Serializable also fails at commit if a key or a range that it has read has been written since.
	Serializable
	// Locking locks what it reads and writes until it ends, and reads the newest rows. It waits for a
	// lock that a younger transaction holds, and gets ErrConflict for one that an older one holds.
	Locking
)

// TxnOptions says how a transaction runs. The zero value reads and writes under Snapshot.
type TxnOptions struct {
	ReadOnly  bool
	Isolation Isolation
	// AsOf reads the tables as they were at that time, and implies ReadOnly.
	AsOf time.Time
	// Strict makes Commit return only once every transaction that begins later, on any node, sees it.
	// Without it that is sure only of this DB's own, and the others lag by about a round trip.
	Strict bool
}

// Range selects rows by key. The zero value is the whole table.
type Range struct {
	// From is inclusive and To is exclusive. Each is some leading columns of the key or the index, and nil is open.
	From, To []any
	// Index names the index whose columns and order are meant, if it is not empty.
	Index string
	// Reverse gives the same rows from the last to the first.
	Reverse bool
	// Limit, unless it is zero, bounds the number of rows.
	Limit int
}

// maxQueryBytes lets a parameter be as large as a row.
const maxQueryBytes = 2 * row.MaxBytes

var (
	errTxnEnded = fmt.Errorf("the transaction is %w", ErrClosed)
	errReadOnly = errors.New("the transaction is read-only; use Update to write")
)

// Txn is a transaction, for one goroutine. It uses the context that it began with.
type Txn struct {
	*txnState
	committed bool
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

// Get returns the row with this key, or [ErrNotFound]. The row stays valid after the transaction.
// It may hold on to the leaf that it lies in, so scan its values to keep many rows for long.
func (tx *Txn) Get(table string, key ...any) (Row, error) { return tx.get(table, key, false) }

// GetForUpdate is [Txn.Get] that also claims the key, present or not, as a write would.
func (tx *Txn) GetForUpdate(table string, key ...any) (Row, error) { return tx.get(table, key, true) }

func (tx *Txn) get(table string, key []any, lock bool) (Row, error) {
	t, err := tx.table(table, lock)
	if err != nil {
		return Row{}, err
	}
	if err := tx.encodeKey(t, key); err != nil {
		return Row{}, err
	}
	found, err := tx.backend.Get(t, tx.key, lock)
	if err != nil {
		return Row{}, err
	}
	if !found.Exists() {
		return Row{}, &missingRow{t.Table, string(tx.key)}
	}
	return foundRow(t, found), nil
}

// Prefetch says that a [Txn.Get] of this key will follow, and changes no result. On a remote DB,
// the next Get that goes to the node brings the rows of all such keys, from any tables, in its one round trip.
// Those count as read under [Serializable]. Under [Locking] it does nothing.
func (tx *Txn) Prefetch(table string, key ...any) error {
	t, err := tx.table(table, false)
	if err == nil {
		err = tx.encodeKey(t, key)
	}
	if remote, ok := tx.backend.(backend.Prefetcher); ok && err == nil {
		remote.Prefetch(t, tx.key)
	}
	return err
}

// Scan returns the rows in r, in the order of the key or the index. They include this transaction's writes so far.
func (tx *Txn) Scan(table string, r Range) (*Rows, error) {
	t, err := tx.table(table, false)
	if err != nil {
		return nil, err
	}
	if r.Limit < 0 {
		return nil, fmt.Errorf("table %q: the limit %d is negative", t.Name, r.Limit)
	}
	scan := backend.Scan{Reverse: r.Reverse, Limit: r.Limit}
	appendPrefix := appendKeyPrefix
	if r.Index != "" {
		i, err := t.NeedIndex(r.Index)
		if err != nil {
			return nil, err
		}
		scan.Index, appendPrefix = t.Indexes[i].Table, indexPrefixes(t.Indexes[i])
	}
	if scan.Range, err = encodeRange(t, r.From, r.To, appendPrefix); err != nil {
		return nil, err
	}
	stream, err := tx.backend.Scan(t, scan)
	if err != nil {
		return nil, err
	}
	return tx.newRows(t.Visible(), stream), nil
}

// Query runs a SELECT on one table, inside its partitions. Each ? in sql takes
// the next of args. The result includes this transaction's writes so far.
func (tx *Txn) Query(sql string, args ...any) (*Rows, error) {
	if err := tx.check(); err != nil {
		return nil, err
	}
	values, size := make([]value.Value, len(args)), len(sql)
	for i, arg := range args {
		v, err := value.Of(arg)
		if size += len(v.Data); size > maxQueryBytes {
			err = fmt.Errorf("%w: the query and its parameters pass %d bytes", ErrTooLarge, maxQueryBytes)
		}
		if err != nil {
			return nil, fmt.Errorf("parameter %d: %w", i+1, err)
		}
		values[i] = v.Clone()
	}
	columns, stream, err := tx.backend.Query(sql, values)
	if err != nil {
		return nil, err
	}
	return tx.newRows(columns, stream), nil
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
		return err
	}
	tx.committed = true
	db.handle().NoteCommit(commit)
	return nil
}

// Rollback ends the transaction and discards its writes. It does nothing once
// the transaction has ended, so it can be deferred.
func (tx *Txn) Rollback() error {
	tx.rollback()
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
		*state = txnState{key: state.key, row: state.row}
		spareStates.Put(state)
	}
	return inner
}

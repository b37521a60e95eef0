package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
)

// Txn is a backend.Txn. Each of its parts uses only the parts listed before it. They are values, so that they cost no allocation.
type Txn struct {
	scope
	snapshot snapshot
	claims   claims
	locks    locker
	waiter   waiter
	turn     turnTaker
	writes   writeBuffer
	reader   reader
	writer   writer
	adder    adder

	m *Manager
	// bulk is a bulk load that is all that the transaction has written so far.
	bulk *bulkLoad
	// ticket names the commit, for a client that may lose the answer.
	ticket backend.Ticket
	// spareCommit is left by an earlier use of a lent Txn, and is zero.
	spareCommit *commit
	// lent says that the Txn is reused once it has ended.
	lent bool
	// untimed exempts its statements from the time limit. It is never set in a lent Txn.
	untimed bool
	_       rawbytes.Gap
}

// scope is what the parts of a transaction share: its context, its options, and whether it can still go on.
type scope struct {
	*node
	ctx     context.Context
	options backend.TxnOptions
	// aborted is the conflict or failure that keeps the transaction from committing. Its other writes would be half a transaction.
	aborted error
	// rollback, if it is set, is called from another goroutine when ctx ends, unless unwatch has been called.
	rollback func()
	unwatch  func() bool
	// mu guards ended, the claims, and changes to the writes against that rollback. A deferred transaction has no such rollback.
	mu    sync.Mutex
	ended bool
}

func (s *scope) locking() bool { return s.options.Isolation == backend.Locking }

func (s *scope) watch() { s.unwatch = context.AfterFunc(s.ctx, s.rollback) }

// abort keeps the transaction from committing if err is not nil. It returns the error for the caller.
func (s *scope) abort(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, errs.ErrLocked) || errors.Is(err, errs.ErrOutdated) {
		// Those classes promise that the transaction can go on.
		err = fmt.Errorf("%w: %s", errs.ErrConflict, err.Error())
	}
	s.aborted = err
	return err
}

// guard runs act unless the transaction has ended, and keeps it from ending meanwhile.
func (s *scope) guard(act func() error) error {
	if !s.options.Deferred {
		s.mu.Lock()
		defer s.mu.Unlock()
	}
	if s.ended {
		return s.endError()
	}
	return act()
}

func (s *scope) endError() error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	return fmt.Errorf("the transaction is %w", errs.ErrClosed)
}

// newTxn connects the parts of a transaction to each other and to the manager's.
func (m *Manager) newTxn() *Txn {
	tx := &Txn{m: m, scope: scope{node: m.node}}
	s := &tx.scope
	tx.snapshot = snapshot{scope: s, router: m.Router, snapshots: m.Snapshots, session: m.Session}
	tx.claims = claims{scope: s, snapshot: &tx.snapshot, session: m.Session, owners: m.owners}
	tx.locks = locker{scope: s, snapshot: &tx.snapshot, claims: &tx.claims, retries: &m.contested}
	tx.waiter = waiter{scope: s, locks: &tx.locks}
	tx.turn = turnTaker{scope: s, snapshot: &tx.snapshot, claims: &tx.claims, waiting: &m.losses}
	tx.writes = writeBuffer{scope: s, memory: m.memory}
	tx.reader = reader{scope: s, router: m.Router, snapshot: &tx.snapshot, locks: &tx.locks, waiter: &tx.waiter, writes: &tx.writes}
	tx.writer = writer{s, &tx.snapshot, &tx.claims, &tx.locks, &tx.writes, &tx.reader, m.ReadOnly, nil}
	tx.adder.writer = &tx.writer
	tx.snapshot.schemas.reset()
	return tx
}

// Begin starts a transaction.
func (m *Manager) Begin(ctx context.Context, options backend.TxnOptions) (*Txn, error) {
	tx := m.newTxn()
	if tx.ctx, tx.options = ctx, options; options.Deferred {
		tx.turn.await()
		return tx, nil
	}
	if err := tx.snapshot.take(); err != nil {
		return nil, err
	}
	if ctx.Done() != nil {
		tx.rollback = tx.release
		tx.watch()
	}
	return tx, nil
}

// Lend is Begin for a deferred transaction that is not touched after its one call of Commit or Rollback.
func (m *Manager) Lend(ctx context.Context, options backend.TxnOptions) *Txn {
	tx, _ := m.spare.Get().(*Txn)
	if tx == nil {
		tx = m.newTxn()
	}
	tx.ctx, tx.options, tx.lent = ctx, options, true
	tx.turn.await()
	return tx
}

// Do runs work once, in a transaction whose snapshot includes the commit after, and commits it.
func (m *Manager) Do(ctx context.Context, after mvcc.Timestamp, work func(*Txn) error) (mvcc.Timestamp, error) {
	tx, err := m.Begin(ctx, backend.TxnOptions{Deferred: true, After: after})
	if err != nil {
		return 0, err
	}
	defer tx.Rollback()
	if err := cmp.Or(ctx.Err(), tx.snapshot.take()); err != nil {
		return 0, err
	}
	if err := work(tx); err != nil {
		return 0, err
	}
	return tx.Commit()
}

// open starts any read or write but Load and Add. It finds the table, and lets them see the transaction's adds to it.
func (tx *Txn) open(table *row.Format) (*layout.Definition, error) {
	d, err := tx.definitionToUse(table)
	if err == nil && len(tx.adder.unwritten) > 0 {
		err = tx.adder.writeRows(d)
	}
	return d, err
}

// definitionToUse finds a table. Only Load can see the rows of a bulk load, so those become ordinary writes first.
func (tx *Txn) definitionToUse(table *row.Format) (*layout.Definition, error) {
	if tx.bulk != nil {
		if err := tx.rewriteBulk(false); err != nil {
			return nil, err
		}
	}
	d, err := tx.snapshot.table(table.ID)
	if err == nil && tx.options.Waits {
		err = tx.snapshot.checkStable(d)
	}
	return d, err
}

// Rollback implements backend.Txn.
func (tx *Txn) Rollback() {
	if tx.unwatch != nil {
		tx.unwatch()
	}
	tx.release()
	tx.recycle()
}

// release ends the transaction, and frees all that it holds. It may be called again.
func (tx *Txn) release() {
	if !tx.options.Deferred {
		tx.mu.Lock()
		defer tx.mu.Unlock()
	}
	if tx.ended {
		return
	}
	tx.ended = true
	tx.turn.note(tx.aborted, tx.claims.forUpdate)
	tx.snapshot.pin.close()
	tx.claims.release()
	tx.writes.release()
	tx.bulk.close()
	if draft := tx.snapshot.schemas.draft; draft != nil {
		draft.Close()
	}
}

// recycle clears the state that release has left in a lent transaction. The parts stay connected, which makes Lend cheap.
func (tx *Txn) recycle() {
	if !tx.lent {
		return
	}
	tx.scope, tx.bulk, tx.ticket = scope{node: tx.node}, nil, backend.Ticket{}
	// The pool keeps a Txn near one processor, so keeping its shard of the pin registry keeps that there too.
	tx.snapshot.pin = pin{home: tx.snapshot.pin.home}
	tx.snapshot.schemas.reset()
	tx.claims.forUpdate, tx.locks.held, tx.reader.reads = nil, nil, readSet{}
	tx.reader.links, tx.reader.removals = nil, readSet{}
	tx.writes.recycle()
	tx.turn.earlier, tx.turn.began, tx.turn.noted = losses{}, time.Time{}, false
	tx.adder, tx.reader.added = adder{writer: &tx.writer}, false
	tx.m.spare.Put(tx)
}

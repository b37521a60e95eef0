package fuzz

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync/atomic"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

// errWrong marks an answer that no outage excuses.
var errWrong = errors.New("wrong answer")

// session is one goroutine of a concurrent run. It records every read and write in its history.
type session struct {
	*concurrentRun
	id  int
	rng *rand.Rand
	db  *kivi.DB
	// names has a session number for each handle that the session has used, since a DB is only sure to see its own commits.
	names   []int
	history []history.Txn

	// readOnly is the option of the current attempt. claims says whether the attempt has tried to write or to lock.
	readOnly, claims bool
}

func (s *session) run(ctx context.Context, done *atomic.Bool) (err error) {
	for err == nil && !done.Load() && s.opsLeft.Load() > 0 && s.reached(0) {
		r := s.attach()
		options := kivi.TxnOptions{Isolation: pick(s.rng, s.levels...), ReadOnly: s.rng.IntN(12) == 0}
		if err = s.transact(ctx, r, options, s.work); s.isLost(s.db) {
			<-r.replaced
		}
	}
	return err
}

// attach takes the session's present handle.
func (s *session) attach() *handleSet {
	r, db := s.handle(s.id)
	if db != s.db {
		s.db, s.names = db, append(s.names, s.id+sessions*len(s.names))
	}
	return r
}

// finalRead reads the whole table, so that the history shows whether any of the session's commits was lost.
func (s *session) finalRead(ctx context.Context) error {
	if err := s.transact(ctx, s.attach(), kivi.TxnOptions{ReadOnly: true}, s.readAll); err != nil {
		return err
	}
	// Since an outage ended, every node has seen the commits from before it.
	last := s.history[len(s.history)-1]
	for _, last.Session = range s.names[:len(s.names)-1] {
		s.history = append(s.history, last)
	}
	return nil
}

// transact runs body through Begin or through Run. Each attempt is a transaction of the history.
func (s *session) transact(ctx context.Context, r *handleSet, options kivi.TxnOptions, body func(*kivi.Txn) error) (err error) {
	first, level := len(s.history), historyLevels[options.Isolation]
	if s.readOnly = options.ReadOnly; s.readOnly {
		level = history.Snapshot
	}
	attempt := func(tx *kivi.Txn) error {
		s.history, s.claims = append(s.history, history.Txn{Session: s.names[len(s.names)-1], Level: level}), false
		return body(tx)
	}
	if s.rng.IntN(2) == 0 {
		err = s.db.Run(ctx, options, attempt)
	} else {
		err = s.once(ctx, options, attempt)
	}
	attempts := s.history[first:]
	aborted := len(attempts)
	// A transaction that neither writes nor locks can conflict only during an outage.
	mayConflict := s.claims || level == history.Locking || s.harness == nil || r.inOutage.Load()
	switch {
	case err == nil:
		aborted--
		attempts[aborted].Outcome = history.Committed
		s.counters.add("concurrent commit", 1)
		s.counters.add("concurrent commit, "+level.String(), 1)
	case errors.Is(err, kivi.ErrCommitUnknown):
		aborted--
		if attempts[aborted].Outcome = history.Unknown; s.harness != nil && !r.inOutage.Load() {
			return err
		}
		s.counters.add("concurrent commit, unknown", 1)
	case errors.Is(err, errWrong) || errors.Is(err, kivi.ErrCorrupt):
		return err
	case errors.Is(err, errGivenUp) || errors.Is(err, kivi.ErrConflict) && mayConflict:
	case s.isLost(s.db) || r.inOutage.Load() && isPowerCut(err):
	default:
		return fmt.Errorf("a %v transaction of session %d: %w", level, s.id, err)
	}
	s.counters.add("concurrent abort", aborted)
	s.counters.add("concurrent abort, "+level.String(), aborted)
	return nil
}

func (s *session) once(ctx context.Context, options kivi.TxnOptions, body func(*kivi.Txn) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	tx, err := s.db.Begin(ctx, options)
	if err != nil {
		return err
	}
	switch err := body(tx); {
	case err == nil:
		return tx.Commit()
	case s.rng.IntN(4) == 0:
		// Without a rollback, cancelling the context must release the transaction's claims.
		return err
	default:
		return errors.Join(err, tx.Rollback())
	}
}

func (s *session) work(tx *kivi.Txn) (err error) {
	for range 1 + s.rng.IntN(5) {
		s.opsLeft.Add(-1)
		s.counters.operation("concurrent operation")
		const reads, all = 18, 40
		choice := s.rng.IntN(all)
		if s.readOnly {
			choice %= reads
		}
		s.claims = s.claims || choice >= reads
		switch k, end := s.place(); {
		case choice < 9:
			_, err = s.search(tx, s.anySearch(k, end))
		case choice < reads:
			err = s.peek(tx.Get, k)
		case choice < 20:
			err = s.peek(tx.GetForUpdate, k)
		case choice < 24:
			err = s.insert(tx, k)
		case choice < all-1:
			err = s.replace(tx, k)
		default:
			err = s.sweep(tx, k, end)
		}
		if err != nil {
			return err
		}
		// On few cores, transactions would otherwise seldom overlap.
		runtime.Gosched()
	}
	if s.rng.IntN(10) == 0 {
		return errGivenUp
	}
	return nil
}

// place returns a key, and the end of a range from there.
func (s *session) place() (k, end int64) {
	const opsPerTurn = 300
	from, count := int64(0), s.keys
	if handles := int64(len(s.handles.Load().dbs)); s.local && s.rng.IntN(10) > 0 {
		count = max(s.keys/handles, 1)
		from = (int64(s.id) + max(s.opsLeft.Load(), 0)/opsPerTurn) % handles * count
	}
	k = from + s.rng.Int64N(count)
	return k, k + 1 + s.rng.Int64N(min(pick(s.rng, 3, count), from+count-k))
}

func (s *session) note(op history.Op) {
	current := &s.history[len(s.history)-1]
	current.Ops = append(current.Ops, op)
}

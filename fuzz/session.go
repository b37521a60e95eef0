package fuzz

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/history"
)

// session is one goroutine of a contest. It writes down all that it sees.
type session struct {
	*contest
	id      int
	db      *kivi.DB
	dice    *rand.Rand
	history []history.Txn
}

func (s *session) run(ctx context.Context, done *atomic.Bool) (err error) {
	for err == nil && !done.Load() && s.opsLeft.Load() > 0 && s.reached(0) {
		err = s.transact(ctx, s.work)
	}
	return err
}

// transact runs body through Begin or through Update. Each attempt is a transaction of the history.
func (s *session) transact(ctx context.Context, body func(*kivi.Txn) error) (err error) {
	first := len(s.history)
	attempt := func(tx *kivi.Txn) error {
		s.history = append(s.history, history.Txn{Session: s.id})
		return body(tx)
	}
	if s.dice.IntN(2) == 0 {
		err = s.db.Update(ctx, attempt)
	} else {
		err = s.once(ctx, attempt)
	}
	attempts := s.history[first:]
	switch {
	case err == nil:
		attempts[len(attempts)-1].Outcome = history.Committed
		s.tally.add("concurrent commit", 1)
		s.tally.add("concurrent abort", len(attempts)-1)
	case errors.Is(err, kivi.ErrCommitUnknown):
		attempts[len(attempts)-1].Outcome = history.Unknown
		if s.rig != nil {
			// Nothing fails on a rig, so nothing excuses it.
			return err
		}
		s.tally.add("concurrent commit, unknown", 1)
	case errors.Is(err, kivi.ErrConflict) || errors.Is(err, errGivenUp):
		s.tally.add("concurrent abort", len(attempts))
	default:
		return err
	}
	return nil
}

func (s *session) once(ctx context.Context, body func(*kivi.Txn) error) error {
	tx, err := s.db.Begin(ctx, kivi.TxnOptions{})
	if err != nil {
		return err
	}
	if err := body(tx); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}

func (s *session) work(tx *kivi.Txn) (err error) {
	for range 1 + s.dice.IntN(5) {
		s.opsLeft.Add(-1)
		s.tally.operation("concurrent operation")
		switch k := s.dice.Int64N(s.keys); s.dice.IntN(8) {
		case 0:
			err = s.readRange(tx, k, k+1+s.dice.Int64N(s.keys))
		case 1, 2:
			_, err = s.get(tx.Get, k)
		default:
			err = s.replace(tx, k)
		}
		if err != nil {
			return err
		}
	}
	if s.dice.IntN(10) == 0 {
		return errGivenUp
	}
	return nil
}

func (s *session) note(write bool, k int64, v history.Value) {
	current := &s.history[len(s.history)-1]
	current.Ops = append(current.Ops, history.Op{Write: write, Key: history.Key(k), Value: v})
}

func (s *session) get(call func(string, ...any) (kivi.Row, error), k int64) (history.Value, error) {
	row, err := call(s.table, k)
	if err != nil && !errors.Is(err, kivi.ErrNotFound) {
		return history.Absent, err
	}
	v := history.Absent
	if err == nil {
		v = history.Value(row.Int64(1))
	}
	s.note(false, k, v)
	return v, nil
}

// replace reads a key, and gives it a value that was never used.
func (s *session) replace(tx *kivi.Txn, k int64) error {
	read, write := tx.Get, tx.Put
	if s.dice.IntN(4) == 0 {
		read = tx.GetForUpdate
	}
	old, err := s.get(read, k)
	if err != nil {
		return err
	}
	if old == history.Absent {
		write = tx.Insert
	}
	v := s.lastValue.Add(1)
	s.note(true, k, history.Value(v))
	return write(s.table, k, v)
}

func (s *session) readAll(tx *kivi.Txn) error { return s.readRange(tx, 0, s.keys) }

// readRange reads each key of a range, those that are absent too.
func (s *session) readRange(tx *kivi.Txn, from, to int64) (err error) {
	var rows *kivi.Rows
	if s.dice.IntN(2) == 0 {
		rows, err = tx.Query("SELECT k, v FROM "+s.table+" WHERE k >= ? AND k < ? AND v > 0", from, to)
	} else {
		rows, err = tx.Scan(s.table, kivi.Range{From: []any{from}, To: []any{to}, Reverse: s.dice.IntN(2) == 0})
	}
	if err != nil {
		return err
	}
	found := map[int64]history.Value{}
	for rows.Next() {
		k := rows.Row().Int64(0)
		if _, twice := found[k]; twice || k < from || k >= to {
			return fmt.Errorf("a read from key %d to %d gave key %d, which is outside or came twice", from, to, k)
		}
		found[k] = history.Value(rows.Row().Int64(1))
	}
	for k := from; k < min(to, s.keys) && rows.Err() == nil; k++ {
		s.note(false, k, found[k])
	}
	return rows.Err()
}

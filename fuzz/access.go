package fuzz

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

// A writer must name the version that it replaces, and a missing row has no value. So a delete leaves its
// own value in a grave: a row with a negative key. Only writers look there, so that a plain miss stays one.

func graveOf(k int64) int64 { return -1 - k }

var (
	missed  = &history.Clue{Source: "a miss", Fits: func(_ history.Key, v history.Value) bool { return !v.Exists() }}
	refused = &history.Clue{Source: "a refused insert", Fits: func(_ history.Key, v history.Value) bool { return v.Exists() }}
)

// getter is Get or GetForUpdate.
type getter func(string, ...any) (kivi.Row, error)

func (s *session) get(read getter, k int64) (history.Value, error) {
	switch row, err := read(s.table, k); {
	case errors.Is(err, kivi.ErrNotFound):
		return history.Absent, nil
	case err != nil:
		return history.Absent, err
	default:
		return history.Value(row.Int64(1)), nil
	}
}

// peek reads a key, and no more.
func (s *session) peek(read getter, k int64) error {
	v, err := s.get(read, k)
	if err != nil {
		return err
	}
	if v.Exists() {
		s.note(history.Op{Key: history.Key(k), Value: v})
	} else {
		s.note(history.Op{Key: history.Key(k), Clue: missed})
	}
	return nil
}

// exhume notes which delete a missing row is due to, if any.
func (s *session) exhume(tx *kivi.Txn, k int64) error {
	v, err := s.get(tx.Get, graveOf(k))
	if err == nil {
		s.note(history.Op{Key: history.Key(k), Value: v})
	}
	return err
}

// replace reads a key, and then deletes it or gives it a value that was never used.
func (s *session) replace(tx *kivi.Txn, k int64) error {
	old, err := s.get(pick[getter](s.dice, tx.Get, tx.Get, tx.Get, tx.GetForUpdate), k)
	if err != nil {
		return err
	}
	if !old.Exists() {
		if err := s.exhume(tx, k); err != nil {
			return err
		}
		return s.write(pick(s.dice, tx.Insert, tx.Put), k)
	}
	if s.note(history.Op{Key: history.Key(k), Value: old}); s.dice.IntN(3) > 0 {
		return s.write(tx.Put, k)
	}
	if err := tx.Delete(s.table, k); err != nil {
		return err
	}
	return s.bury(tx, k)
}

func (s *session) write(call func(string, ...any) error, k int64) error {
	v := history.Value(s.lastValue.Add(1))
	s.note(history.Op{Write: true, Key: history.Key(k), Value: v})
	err := call(s.table, k, int64(v), groupOf(v))
	if errors.Is(err, kivi.ErrDuplicateKey) {
		return fmt.Errorf("%w: a write of key %d, which it had just read: %w", errWrong, k, err)
	}
	return err
}

// bury follows the delete of a row.
func (s *session) bury(tx *kivi.Txn, k int64) error {
	v := -s.lastValue.Add(1)
	s.note(history.Op{Write: true, Key: history.Key(k), Value: history.Value(v)})
	s.tally.add("concurrent delete", 1)
	return tx.Put(s.table, graveOf(k), v, nil)
}

// insert tries a key without reading it first. A refusal is a read too.
func (s *session) insert(tx *kivi.Txn, k int64) error {
	v := history.Value(s.lastValue.Add(1))
	err := tx.Insert(s.table, k, int64(v), groupOf(v))
	if errors.Is(err, kivi.ErrDuplicateKey) {
		s.note(history.Op{Key: history.Key(k), Clue: refused})
		return nil
	}
	if err == nil {
		err = s.exhume(tx, k)
	}
	if err == nil {
		s.note(history.Op{Write: true, Key: history.Key(k), Value: v})
	}
	return err
}

// sweep replaces all the rows of a range, which may be too many for memory, or deletes the range.
func (s *session) sweep(tx *kivi.Txn, from, to int64) error {
	found, err := s.search(tx, search{way: byKey, from: from, to: to, highGroup: groups})
	if err != nil {
		return err
	}
	each := func(k int64) error { return s.write(tx.Put, k) }
	if s.dice.IntN(3) == 0 {
		err, each = tx.DeleteRange(s.table, []any{from}, []any{to}), func(k int64) error { return s.bury(tx, k) }
	}
	for i := 0; i < len(found) && err == nil; i++ {
		err = each(found[i].k)
	}
	return err
}

// readAll reads each key, and names the deletes.
func (s *session) readAll(tx *kivi.Txn) error {
	rows, err := tx.Scan(s.table, kivi.Range{})
	if err != nil {
		return err
	}
	found := map[int64]history.Value{}
	for rows.Next() {
		found[rows.Row().Int64(0)] = history.Value(rows.Row().Int64(1))
	}
	for k := int64(0); k < s.keys && rows.Err() == nil; k++ {
		v, exists := found[k]
		if !exists {
			v = found[graveOf(k)]
		}
		s.note(history.Op{Key: history.Key(k), Value: v})
	}
	return rows.Err()
}

package fuzz

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

// markerKey returns the key of k's delete marker. The history needs a writer to name the version that it replaces, but a missing row has no
// value, so each delete stores a unique value under a negative key. Only writers read markers, so a plain miss stays a plain miss.

func markerKey(k int64) int64 { return -1 - k }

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

// peek reads a key and records the read.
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

// readMarker records which delete, if any, removed a missing row.
func (s *session) readMarker(tx *kivi.Txn, k int64) error {
	v, err := s.get(tx.Get, markerKey(k))
	if err == nil {
		s.note(history.Op{Key: history.Key(k), Value: v})
	}
	return err
}

// replace reads a key, and then deletes it or gives it a value that was never used.
func (s *session) replace(tx *kivi.Txn, k int64) error {
	old, err := s.get(pick[getter](s.rng, tx.Get, tx.Get, tx.Get, tx.GetForUpdate), k)
	if err != nil {
		return err
	}
	if !old.Exists() {
		if err := s.readMarker(tx, k); err != nil {
			return err
		}
		return s.write(pick(s.rng, tx.Insert, tx.Put), k)
	}
	if s.note(history.Op{Key: history.Key(k), Value: old}); s.rng.IntN(3) > 0 {
		return s.write(tx.Put, k)
	}
	if err := tx.Delete(s.table, k); err != nil {
		return err
	}
	return s.writeMarker(tx, k)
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

// writeMarker records the delete of a row, and stores its delete marker.
func (s *session) writeMarker(tx *kivi.Txn, k int64) error {
	v := -s.lastValue.Add(1)
	s.note(history.Op{Write: true, Key: history.Key(k), Value: history.Value(v)})
	s.counters.add("concurrent delete", 1)
	return tx.Put(s.table, markerKey(k), v, nil)
}

// insert inserts a key without reading it first. A duplicate key error is recorded as a read.
func (s *session) insert(tx *kivi.Txn, k int64) error {
	v := history.Value(s.lastValue.Add(1))
	err := tx.Insert(s.table, k, int64(v), groupOf(v))
	if errors.Is(err, kivi.ErrDuplicateKey) {
		s.note(history.Op{Key: history.Key(k), Clue: refused})
		return nil
	}
	if err == nil {
		err = s.readMarker(tx, k)
	}
	if err == nil {
		s.note(history.Op{Write: true, Key: history.Key(k), Value: v})
	}
	return err
}

// sweep replaces all the rows of a range, which may be too many for memory, or deletes the range.
func (s *session) sweep(tx *kivi.Txn, from, to int64) error {
	found, err := s.search(tx, search{accessPath: byKey, from: from, to: to, highGroup: groups})
	if err != nil {
		return err
	}
	each := func(k int64) error { return s.write(tx.Put, k) }
	if s.rng.IntN(3) == 0 {
		err, each = tx.DeleteRange(s.table, []any{from}, []any{to}), func(k int64) error { return s.writeMarker(tx, k) }
	}
	for i := 0; i < len(found) && err == nil; i++ {
		err = each(found[i].k)
	}
	return err
}

// readAll records a read of every key. A deleted row is read through its delete marker.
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
			v = found[markerKey(k)]
		}
		s.note(history.Op{Key: history.Key(k), Value: v})
	}
	return rows.Err()
}

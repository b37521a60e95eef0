//go:build unix

package chaos

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

// levels is what each transaction of the history draws its own from.
var levels = []struct {
	isolation kivi.Isolation
	promise   history.Level
}{{kivi.Snapshot, history.Snapshot}, {kivi.Serializable, history.Serializable}, {kivi.Locking, history.Locking}}

// sessions has what each client has seen of the registers in this round.
type sessions struct {
	// start is what the last round left.
	start     map[history.Key]history.Value
	txns      [nodeCount][]history.Txn
	lastValue atomic.Int64
	// checked counts the transactions of all rounds, and committed those that did, by level.
	checked   int
	committed [history.Locking + 1]int
}

// check looks for anomalies in the transactions since the last check, and forgets them.
func (s *sessions) check() error {
	txns := slices.Concat(s.txns[:]...)
	s.txns, s.checked = [nodeCount][]history.Txn{}, s.checked+len(txns)
	for _, txn := range txns {
		if txn.Outcome == history.Committed {
			s.committed[txn.Level]++
		}
	}
	return history.CheckFrom(s.start, txns)
}

// endRound adds a read of all registers to every session, none of whose commits it may miss. The next round starts from that.
func (s *sessions) endRound(found contents) error {
	ops := readsOf(found, 0, registerCount)
	for i := range s.txns {
		s.txns[i] = append(s.txns[i], history.Txn{Session: i, Ops: ops, Outcome: history.Committed})
	}
	err := s.check()
	s.start = map[history.Key]history.Value{}
	for _, op := range ops {
		s.start[op.Key] = op.Value
	}
	return err
}

func readsOf(found contents, from, to int64) (ops []history.Op) {
	for i := from; i < to; i++ {
		ops = append(ops, history.Op{Key: history.Key(i), Value: history.Value(found[i])})
	}
	return ops
}

// session runs one transaction of the history.
func (w *worker) session(ctx context.Context) error {
	level := levels[w.dice.IntN(len(levels))]
	txn := history.Txn{Session: int(w.home), Level: level.promise}
	err := w.attempt(ctx, kivi.TxnOptions{Isolation: level.isolation}, func(tx *kivi.Txn) error {
		for range 1 + w.dice.IntN(4) {
			ops, err := w.operate(tx, w.dice.Int64N(registerCount))
			if txn.Ops = append(txn.Ops, ops...); err != nil {
				return err
			}
		}
		if w.dice.IntN(10) == 0 {
			return errGivenUp
		}
		return nil
	})
	txn.Outcome = outcomeOf(err)
	w.sessions.txns[w.home] = append(w.sessions.txns[w.home], txn)
	return err
}

// operate reads a range from a register on, or reads that one and may then replace it.
func (w *worker) operate(tx *kivi.Txn, i int64) ([]history.Op, error) {
	choice, read := w.dice.IntN(8), tx.Get
	switch choice {
	case 0:
		return w.readRange(tx, i, min(i+1+w.dice.Int64N(registerCount/2), registerCount))
	case 1:
		read = tx.GetForUpdate
	}
	old, err := get(read, registers, i)
	if err != nil && !errors.Is(err, kivi.ErrNotFound) {
		return nil, err
	}
	ops := readsOf(contents{i: old}, i, i+1)
	if choice >= 6 {
		return ops, nil
	}
	value := w.sessions.lastValue.Add(1)
	return append(ops, history.Op{Write: true, Key: history.Key(i), Value: history.Value(value)}), put(tx, registers, i, value)
}

func (w *worker) readRange(tx *kivi.Txn, from, to int64) (_ []history.Op, err error) {
	var found contents
	if w.dice.IntN(2) == 0 {
		found, err = collect(tx.Query("SELECT k, n FROM "+registers+" WHERE k >= ? AND k < ?", from*stride, to*stride))
	} else {
		found, err = collect(tx.Scan(registers, kivi.Range{From: []any{from * stride}, To: []any{to * stride}, Reverse: w.dice.IntN(2) == 0}))
	}
	if err != nil {
		return nil, err
	}
	return readsOf(found, from, to), nil
}

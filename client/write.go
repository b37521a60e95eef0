package client

import (
	"bytes"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

const (
	// pendingBytes bounds the writes that a deferred transaction holds back.
	pendingBytes = 1 << 20
	// loadBytes is the most that a load sends at once, unless it is one row.
	loadBytes = 32 << 20
	// risingInserts is the number of inserts in key order after which the client assumes a bulk load.
	risingInserts = 4
)

// insertRun saves inserts in key order the round trip that each needs to check for a duplicate. The node reports the gap
// of keys without rows that follows an insert, and later inserts within that gap are plain puts.
type insertRun struct {
	table  schema.TableID
	last   []byte
	rising int
	gap    *key.Range
}

// advance reports whether k lies in the gap, and if so shrinks the gap to the keys after k.
func (r *insertRun) advance(table schema.TableID, k []byte) bool {
	if r.gap == nil || table != r.table || !r.gap.Contains(k) {
		return false
	}
	r.gap.From = append(append(r.gap.From[:0], k...), 0)
	return true
}

// note records an insert that goes to the node, and reports whether to ask for a gap.
func (r *insertRun) note(table schema.TableID, k []byte) bool {
	if r.rising++; table != r.table || r.gap != nil || bytes.Compare(k, r.last) <= 0 {
		r.rising = 1
	}
	r.table, r.last, r.gap = table, append(r.last[:0], k...), nil
	return r.rising >= risingInserts
}

func (tx *txn) Put(table *row.Format, k, data []byte) error {
	if tx.broken != nil {
		return tx.broken
	}
	tx.inserts.advance(table.ID, k)
	tx.prefetched.forget(table.ID, k)
	if len(table.Referrers) > 0 {
		tx.forgetRows()
	}
	if mayBeRefused(table, data) {
		_, err := tx.step(wire.Put, wire.Step{Table: table.ID, Key: k, Row: data})
		return err
	}
	return tx.deferWrite(mvcc.Write{Table: table.ID, Version: mvcc.Version{Key: k, Row: data}})
}

// mayBeRefused reports whether a foreign key could refuse a write, or an index as a duplicate or as too large. It can't be deferred then.
func mayBeRefused(table *row.Format, data []byte) bool {
	// An index entry may hold a value twice and escape each of its bytes, and a byte of the row may become a whole integer.
	const growth = 4 * key.IntBytes
	if len(table.Referrers) > 0 || len(data) > 0 && len(table.ForeignKeys) > 0 {
		return true
	}
	return len(data) > 0 && slices.ContainsFunc(table.Indexes, func(x schema.Index) bool { return x.Unique || len(data) > key.MaxBytes/growth })
}

func (tx *txn) DeleteRange(table *row.Format, keys key.Range) error {
	if tx.broken != nil {
		return tx.broken
	}
	if len(table.Referrers) > 0 {
		tx.forgetRows()
		_, err := tx.step(wire.DeleteRange, wire.Step{Table: table.ID, Scan: &backend.Scan{Range: keys}})
		return err
	}
	tx.prefetched.forgetAll()
	return tx.deferWrite(mvcc.DeleteRange(table.ID, mvcc.RangeTombstone{Keys: keys}))
}

func (tx *txn) Replace(r backend.Replacement) (backend.Replaced, error) {
	tx.forgetRows()
	outcome, err := tx.step(wire.Replace, wire.Step{Replacement: &r})
	return outcome.Replaced, err
}

// forgetRows drops what the client knows of any row, for a write that may change rows of other keys.
func (tx *txn) forgetRows() {
	tx.inserts.gap = nil
	tx.prefetched.forgetAll()
}

func (tx *txn) deferWrite(w mvcc.Write) error {
	if tx.pending.Writes = tx.pending.Writes.Append(w); tx.options.Deferred && len(tx.pending.Writes) < pendingBytes {
		return nil
	}
	_, err := tx.step(wire.Write, wire.Step{})
	return err
}

func (tx *txn) Insert(table *row.Format, k, data []byte) error {
	if tx.inserts.advance(table.ID, k) {
		return tx.Put(table, k, data)
	}
	tx.prefetched.forget(table.ID, k)
	// At the other levels the gap would count as read.
	wantGap := tx.options.Deferred && tx.options.Isolation == backend.Snapshot && tx.inserts.note(table.ID, k)
	outcome, err := tx.step(wire.Insert, wire.Step{Table: table.ID, Key: k, Row: data, WantGap: wantGap})
	tx.inserts.gap = outcome.Gap
	return err
}

func (tx *txn) Add(table *row.Format, k []byte, position int, amount int64) error {
	tx.prefetched.forget(table.ID, k)
	_, err := tx.step(wire.Add, wire.Step{Table: table.ID, Key: k, Column: position, Amount: amount})
	return err
}

func (tx *txn) Exec(sql string, args []value.Value) (int64, error) {
	outcome, err := tx.statement(wire.Exec, sql, args)
	return outcome.Changed, err
}

// statement runs one on the node. If that has changed rows, what the client knew of any row may be out of date.
func (tx *txn) statement(m wire.Method[wire.Step, wire.Outcome], sql string, args []value.Value) (wire.Outcome, error) {
	outcome, err := tx.step(m, wire.Step{Text: sql, Args: args, TakesWide: true})
	if outcome.Changed != 0 {
		tx.forgetRows()
	}
	return outcome, err
}

func (tx *txn) Create(table *schema.Table, replaces schema.TableID) (*row.Format, error) {
	tx.unlogged = true
	return described(tx.step(wire.Create, wire.Step{Schema: table, Table: replaces}))
}

func (tx *txn) Load(table *row.Format, b *vector.Batch) (accepted int, _ error) {
	tx.inserts.gap, tx.unlogged = nil, true
	tx.prefetched.forgetAll()
	data, _, err := arrowconv.Encode(table.Columns, &vector.Batches{b}, math.MaxInt)
	if err != nil {
		return -1, err
	}
	if len(data) > loadBytes && b.Len > 1 {
		return tx.loadHalves(table, b)
	}
	outcome, err := tx.step(wire.Load, wire.Step{Table: table.ID, Arrow: data})
	switch {
	case err != nil:
		return -1, err
	case outcome.Refusal != nil:
		return min(outcome.Accepted, b.Len-1), outcome.Refusal.Err()
	default:
		return b.Len, nil
	}
}

func (tx *txn) loadHalves(table *row.Format, b *vector.Batch) (accepted int, _ error) {
	for _, end := range []int{b.Len / 2, b.Len} {
		half := vector.NewBatch(table.Columns)
		half.Len = end - accepted
		for i := range half.Columns {
			half.Columns[i].AppendRange(&b.Columns[i], accepted, end)
		}
		more, err := tx.Load(table, half)
		if more < 0 {
			return more, err
		}
		if accepted += more; err != nil {
			return accepted, err
		}
	}
	return accepted, nil
}

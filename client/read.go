package client

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

var errBadReply = fmt.Errorf("the server's reply: %w", codec.ErrMalformed)

func (tx *txn) Table(name string) (*row.Format, error) {
	if table := tx.tables[name]; table != nil {
		return table, nil
	}
	var table *row.Format
	// The cache can be used before the transaction has reached the node, or once the revision of its schemas is known.
	if tx.options.AsOf == 0 && (tx.conn == nil || tx.revision != 0) {
		table = tx.schemas.find(name, tx.revision)
	}
	if table != nil {
		if tx.pending.Assumes == nil {
			tx.pending.Assumes = map[schema.TableID]schema.Generation{}
		}
		tx.pending.Assumes[table.ID] = table.Generation
	} else {
		var err error
		if table, err = described(tx.step(wire.Table, wire.Step{Text: name})); err != nil {
			return nil, err
		}
		tx.schemas.add(name, table, tx.revision)
	}
	tx.tables[name] = table
	return table, nil
}

func (tx *txn) Stale() bool {
	if len(tx.pending.Assumes) == 0 {
		return false
	}
	tx.pending.Writes = nil
	_, err := tx.step(wire.Write, wire.Step{})
	return errors.Is(err, errs.ErrConflict) && tx.broken == nil
}

func described(outcome wire.Outcome, err error) (*row.Format, error) {
	if err != nil {
		return nil, err
	}
	if outcome.Table == nil || outcome.Table.Validate() != nil {
		return nil, errBadReply
	}
	return row.NewFormat(outcome.Table), nil
}

func (tx *txn) Tables() ([]*schema.Table, error) {
	outcome, err := tx.step(wire.TxnTables, wire.Step{})
	if slices.ContainsFunc(outcome.Tables, func(t *schema.Table) bool { return t == nil || t.Validate() != nil }) {
		return nil, errBadReply
	}
	return outcome.Tables, err
}

func (tx *txn) Snapshot() (mvcc.Timestamp, error) {
	outcome, err := tx.step(wire.Snapshot, wire.Step{})
	return outcome.Snapshot, err
}

func (tx *txn) See(view backend.View) (err error) {
	// The first call for the stable view fixes it, so a later call can't take its place.
	if tx.pending.View == backend.Stable && view != backend.Stable {
		_, err = tx.step(wire.Write, wire.Step{})
	}
	tx.forgetRows()
	tx.pending.View = view
	return err
}

func (tx *txn) Lock(l backend.Locks) error {
	_, err := tx.step(wire.Lock, wire.Step{Locks: &l})
	return err
}

func (tx *txn) Get(table *row.Format, k []byte, lock bool) (row.Ref, error) {
	data, known := tx.prefetched.find(table.ID, k)
	if !known || lock || tx.broken != nil {
		keys, encoded := tx.prefetched.take(table.ID, k)
		outcome, err := tx.step(wire.Get, wire.Step{Table: table.ID, Key: k, Lock: lock, Ahead: encoded})
		if err != nil {
			return row.Ref{}, err
		}
		tx.prefetched.keep(keys, outcome.Ahead)
		data = outcome.Row
	}
	return checkedRow(table, data)
}

func (tx *txn) GetBy(table *row.Format, index schema.TableID, values []byte) (row.Ref, error) {
	outcome, err := tx.step(wire.Get, wire.Step{Table: table.ID, Index: index, Key: values})
	if err != nil {
		return row.Ref{}, err
	}
	return checkedRow(table, outcome.Row)
}

func checkedRow(table *row.Format, data []byte) (row.Ref, error) {
	if len(data) == 0 {
		return row.Ref{}, nil
	}
	if table.Check(data) != nil {
		return row.Ref{}, errBadReply
	}
	return row.Ref{Data: data}, nil
}

func (tx *txn) Scan(table *row.Format, scan backend.Scan) (vector.Stream, error) {
	outcome, err := tx.step(wire.Scan, wire.Step{Table: table.ID, Scan: &scan, TakesRows: true})
	if err != nil {
		return nil, err
	}
	if outcome.Page != nil || scan.Stored {
		return tx.result(scan.ColumnsOf(table), outcome.Page)
	}
	stream, err := wire.StreamOf(table, outcome.Rows)
	if err != nil {
		return nil, errBadReply
	}
	return stream, nil
}

func (tx *txn) Query(sql string, args []value.Value) ([]schema.Column, vector.Stream, error) {
	outcome, err := tx.statement(wire.Query, sql, args)
	if err != nil {
		return nil, nil, err
	}
	stream, err := tx.result(outcome.Columns, outcome.Page)
	return outcome.Columns, stream, err
}

func (tx *txn) result(columns []schema.Column, first *wire.Page) (vector.Stream, error) {
	if first == nil {
		return nil, errBadReply
	}
	fetch := func(id wire.CursorID) (wire.Page, error) {
		page, err := wire.Fetch.Call(tx.ctx, tx.conn, id)
		return page, tx.checkLost(err)
	}
	done := func(open wire.CursorID) {
		if open != 0 {
			tx.pending.Close = append(tx.pending.Close, open)
		}
	}
	return &wire.Result{Columns: columns, Page: *first, Fetch: fetch, Done: done}, nil
}

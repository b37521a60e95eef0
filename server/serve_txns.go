package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

var (
	errNoTxn       = fmt.Errorf("the transaction is %w", errs.ErrClosed)
	errStaleSchema = fmt.Errorf("%w: a table was dropped or changed as the transaction began", errs.ErrConflict)
	errReadOnly    = errors.New("the transaction is read-only")
)

// handleTransactions answers the calls of a client's transaction. Keys and rows come encoded, and are checked here.
func handleTransactions(mux wire.Mux[*session]) {
	handleStep(mux, wire.Write, auth.Read, func(*session, wire.Step, *wire.Outcome) error { return nil })
	handleStep(mux, wire.Table, auth.Read, (*session).describe)
	handleStep(mux, wire.Get, auth.Read, (*session).get)
	handleStep(mux, wire.Insert, auth.Write, (*session).insert)
	handleStep(mux, wire.Add, auth.Write, (*session).add)
	handleStep(mux, wire.Put, auth.Write, (*session).put)
	handleStep(mux, wire.Replace, auth.Write, (*session).replace)
	handleStep(mux, wire.DeleteRange, auth.Write, func(s *session, step wire.Step, _ *wire.Outcome) error {
		if step.Scan == nil {
			return errors.New("the delete has no range")
		}
		return s.deleteRange(step.Table, step.Scan.Range)
	})
	handleStep(mux, wire.Lock, auth.Write, (*session).lock)
	handleStep(mux, wire.Create, auth.Admin, (*session).create)
	handleStep(mux, wire.Load, auth.Write, (*session).load)
	handleStep(mux, wire.TxnTables, auth.Read, func(s *session, _ wire.Step, outcome *wire.Outcome) (err error) {
		outcome.Tables, err = s.tx.Tables()
		return err
	})
	handleStep(mux, wire.Scan, auth.Read, (*session).scan)
	handleStep(mux, wire.Query, auth.Read, (*session).query)
	handleStep(mux, wire.Exec, auth.Read, (*session).exec)
	handleStep(mux, wire.Snapshot, auth.Read, func(s *session, _ wire.Step, outcome *wire.Outcome) (err error) {
		outcome.Snapshot, err = s.tx.Snapshot()
		return err
	})
	wire.Handle(mux, wire.Commit, auth.Read, (*session).commit)
	wire.Handle(mux, wire.Rollback, auth.Read, func(s *session, _ context.Context, _ wire.None) (wire.None, error) {
		s.rollback()
		return wire.None{}, nil
	})
}

func handleStep(mux wire.Mux[*session], m wire.Method[wire.Step, wire.Outcome], right auth.Right, run func(*session, wire.Step, *wire.Outcome) error) {
	wire.Handle(mux, m, right, func(s *session, ctx context.Context, step wire.Step) (wire.Outcome, error) {
		var outcome wire.Outcome
		if err := s.applyDeferred(ctx, step); err != nil {
			return outcome, s.retryable(err)
		}
		err := run(s, step, &outcome)
		if errors.Is(err, errs.ErrDenied) {
			s.abort(err)
			return outcome, err
		}
		outcome.Revision, outcome.Reached = s.tx.Revision(), s.reached()
		return outcome, s.retryable(err)
	})
}

// applyDeferred does the work that the client deferred to this step: it begins the transaction, closes cursors, and writes.
func (s *session) applyDeferred(ctx context.Context, step wire.Step) (err error) {
	if step.Begin != nil {
		s.rollback()
		if err := s.begin(ctx, *step.Begin); err != nil {
			return err
		}
	}
	if s.tx == nil {
		return cmp.Or(s.abortCause, errNoTxn)
	}
	// Any step can carry writes, or claim a key.
	if len(step.Writes) > 0 || (step.Lock || step.Scan != nil && step.Scan.SkipLocked) && !s.readOnly {
		if err := s.need(auth.Write, "writing or locking a row"); err != nil {
			s.abort(err)
			return err
		}
	}
	for _, id := range step.Close {
		s.cursors.Close(id)
	}
	if step.View != 0 {
		s.cursors.CloseAll()
		if err := s.tx.See(step.View); err != nil {
			return err
		}
	}
	for id, generation := range step.Assumes {
		if d, err := s.tx.Definition(id); errors.Is(err, errs.ErrNoTable) || err == nil && d.Generation != generation {
			s.abortCause = errStaleSchema
		} else if err != nil {
			s.abortCause = err
		}
	}
	if s.abortCause != nil {
		return s.abortCause
	}
	if err = s.write(step.Writes); s.deferred {
		s.abortCause = err
	}
	return err
}

func (s *session) begin(ctx context.Context, options backend.TxnOptions) error {
	options, err := options.Checked()
	if err == nil && options.Isolation == backend.Locking {
		err = s.need(auth.Write, "locking a row")
	}
	if err != nil {
		return err
	}
	s.readOnly, s.deferred = options.ReadOnly, options.Deferred
	if s.tx, err = s.node.BeginTxn(ctx, options); err == nil {
		s.began.Store(new(time.Now()))
	}
	return err
}

func (s *session) table(id schema.TableID) (*row.Format, error) {
	d, err := s.tx.Definition(id)
	if err != nil {
		return nil, err
	}
	return d.Format, nil
}

func (s *session) describe(step wire.Step, outcome *wire.Outcome) error {
	table, err := s.tx.Table(step.Text)
	if err == nil {
		outcome.Table = table.Table
	}
	return err
}

func (s *session) get(step wire.Step, outcome *wire.Outcome) error {
	table, err := s.table(step.Table)
	if err != nil {
		return err
	}
	var found row.Ref
	if step.Index != 0 {
		found, err = s.tx.GetBy(table, step.Index, step.Key)
	} else {
		found, err = s.tx.Get(table, step.Key, step.Lock && !s.readOnly)
	}
	if outcome.Row = found.Encoded(table); err == nil && len(step.Ahead) > 0 {
		err = step.Ahead.Check()
	}
	if err == nil {
		outcome.Ahead = s.prefetch(step.Ahead)
	}
	return err
}

// prefetch stops at the first key that it can't read. The client gets the error if it later reads that key.
func (s *session) prefetch(keys mvcc.Writes) (rows [][]byte) {
	const mostBytes, mostRows = 1 << 20, 4096
	size := 0
	for w := range keys.All() {
		table, err := s.table(w.Table)
		if err != nil {
			break
		}
		found, err := s.tx.Get(table, w.Key, false)
		data := found.Encoded(table)
		if size += len(data); err != nil || size > mostBytes || len(rows) == mostRows {
			break
		}
		rows = append(rows, data)
	}
	return rows
}

func (s *session) scan(step wire.Step, outcome *wire.Outcome) error {
	table, err := s.table(step.Table)
	if err != nil {
		return err
	}
	if step.Scan == nil || step.Scan.Limit < 0 || !step.Scan.Only.Valid() {
		return errors.New("the scan is malformed")
	}
	var stream vector.Stream
	if step.Scan.Stored && s.protocol < 2 {
		stream, err = s.backupAsRows(table)
	} else {
		stream, err = s.tx.Scan(table, *step.Scan)
	}
	if err == nil && step.TakesRows && !step.Scan.Stored {
		outcome.Rows, stream = wire.ShortRows(table, stream)
	}
	if err == nil && stream != nil {
		outcome.Page = new(s.cursors.Open(step.Scan.ColumnsOf(table), stream))
	}
	return err
}

func (s *session) query(step wire.Step, outcome *wire.Outcome) error {
	r, err := s.tx.Run(step.Text, step.Args, s.mayWrite)
	if err != nil {
		return err
	}
	if !step.TakesWide {
		r.Columns, r.Rows = narrowDecimals(r.Columns, r.Rows)
	}
	outcome.Columns, outcome.Page, outcome.Changed = r.Columns, new(s.cursors.Open(r.Columns, r.Rows)), r.Changed
	return nil
}

func (s *session) exec(step wire.Step, outcome *wire.Outcome) error {
	r, err := s.tx.Run(step.Text, step.Args, s.mayWrite)
	if err == nil {
		outcome.Changed, err = r.Discard()
	}
	return err
}

func (s *session) mayWrite() error { return s.need(auth.Write, "a statement that writes") }

func (s *session) commit(ctx context.Context, step wire.Step) (outcome wire.Outcome, err error) {
	defer s.rollback()
	if err := s.applyDeferred(ctx, step); err != nil {
		return outcome, s.retryable(err)
	}
	s.cursors.CloseAll()
	tx := s.tx
	s.tx = nil
	if step.Ticket != nil {
		tx.Name(*step.Ticket)
	}
	outcome.Commit, err = tx.Commit()
	outcome.Reached = s.reached()
	return outcome, s.retryable(err)
}

func (n *Node) reached() wire.Reached { return wire.Reached(n.node.View()) }

// retryable turns the error of a node that has failed or is stopping into a conflict, if the client can retry on another node.
func (n *Node) retryable(err error) error {
	if err == nil || !n.node.Leaving() || errors.Is(err, errs.ErrCommitUnknown) {
		return err
	}
	if !slices.ContainsFunc(n.layouts.Current().Up(), func(id layout.NodeID) bool { return id != n.cluster.self }) {
		return err
	}
	return fmt.Errorf("%w: the node has left its cluster: %s", errs.ErrConflict, err.Error())
}

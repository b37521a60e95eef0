package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/wire"
)

var (
	errNoTxn    = fmt.Errorf("the transaction is %w", fault.ErrClosed)
	errReadOnly = errors.New("the transaction is read-only")
)

// handleTransactions answers the calls of a client's transaction. Keys and rows come encoded, and are checked here.
func handleTransactions(mux wire.Mux[*session]) {
	handleStep(mux, wire.Write, func(*session, context.Context, wire.Step, *wire.Outcome) error { return nil })
	handleStep(mux, wire.Table, (*session).describe)
	handleStep(mux, wire.Get, (*session).get)
	handleStep(mux, wire.Insert, (*session).insert)
	handleStep(mux, wire.Scan, (*session).scan)
	handleStep(mux, wire.Query, (*session).query)
	handleStep(mux, wire.Snapshot, func(s *session, _ context.Context, _ wire.Step, outcome *wire.Outcome) (err error) {
		outcome.Snapshot, err = s.tx.Snapshot()
		return err
	})
	wire.Handle(mux, wire.Commit, (*session).commit)
	wire.Handle(mux, wire.Rollback, func(s *session, _ context.Context, _ wire.None) (wire.None, error) {
		s.rollback()
		return wire.None{}, nil
	})
}

func handleStep(mux wire.Mux[*session], m wire.Method[wire.Step, wire.Outcome], run func(*session, context.Context, wire.Step, *wire.Outcome) error) {
	wire.Handle(mux, m, func(s *session, ctx context.Context, step wire.Step) (wire.Outcome, error) {
		outcome := wire.Outcome{Revision: s.layouts.Current().Revision}
		err := s.catchUp(ctx, step)
		if err == nil {
			err = run(s, ctx, step, &outcome)
		}
		return outcome, err
	})
}

// catchUp does what the client had put off.
func (s *session) catchUp(ctx context.Context, step wire.Step) (err error) {
	if step.Begin != nil {
		s.rollback()
		s.readOnly, s.deferred = step.Begin.ReadOnly || step.Begin.AsOf != 0, step.Begin.Deferred
		if s.tx, err = s.node.Begin(ctx, *step.Begin); err != nil {
			return err
		}
	}
	if s.tx == nil {
		return errNoTxn
	}
	for _, id := range step.Close {
		s.cursors.Close(id)
	}
	if s.doom != nil {
		return s.doom
	}
	if err = s.write(ctx, step.Writes); s.deferred {
		s.doom = err
	}
	return err
}

func (s *session) write(ctx context.Context, writes mvcc.Writes) error {
	if err := writes.Check(); err != nil {
		return err
	}
	for w := range writes.All() {
		table, err := s.writable(ctx, w.Table, w.Key, w.Row)
		if err != nil {
			return err
		}
		if err := s.tx.Put(table, w.Key, w.Row); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) table(ctx context.Context, id schema.TableID) (*row.Format, error) {
	l := s.layouts.Current()
	if id > l.LastTable {
		var err error
		if l, err = s.node.Newest(ctx); err != nil {
			return nil, err
		}
	}
	if t := l.Table(id); t != nil {
		return t.Format, nil
	}
	return nil, fmt.Errorf("%w: it has been dropped", fault.ErrNoTable)
}

func (s *session) writable(ctx context.Context, id schema.TableID, k, data []byte) (*row.Format, error) {
	if s.readOnly {
		return nil, errReadOnly
	}
	table, err := s.table(ctx, id)
	if err != nil {
		return nil, err
	}
	if err := table.CheckSize(k, data); err != nil {
		return nil, err
	}
	return table, table.CheckWrite(k, data)
}

func (s *session) describe(_ context.Context, step wire.Step, outcome *wire.Outcome) error {
	table, err := s.tx.Table(step.Text)
	if err == nil {
		outcome.Table = table.Table
	}
	return err
}

func (s *session) get(ctx context.Context, step wire.Step, outcome *wire.Outcome) error {
	table, err := s.table(ctx, step.Table)
	if err == nil {
		outcome.Row, err = s.tx.Get(table, step.Key, step.Lock && !s.readOnly)
	}
	return err
}

func (s *session) insert(ctx context.Context, step wire.Step, outcome *wire.Outcome) error {
	table, err := s.writable(ctx, step.Table, step.Key, step.Row)
	if err != nil {
		return err
	}
	if err := s.tx.Insert(table, step.Key, step.Row); err != nil || !step.WantGap {
		return err
	}
	outcome.Gap = s.gapAfter(table, step.Key)
	return nil
}

// gapAfter returns the keys between k and the next row, or nil if it can't tell.
func (s *session) gapAfter(table *row.Format, k []byte) *key.Range {
	gap := key.Range{From: key.Next(k)}
	stream, err := s.tx.Scan(table, backend.Scan{Range: gap, Limit: 1})
	if err != nil {
		return nil
	}
	defer stream.Close()
	next, err := stream.Next()
	if err != nil {
		return nil
	}
	if next != nil {
		gap.To = table.AppendKeyAt(nil, next.Columns, next.NextLive(0))
	}
	return &gap
}

func (s *session) scan(ctx context.Context, step wire.Step, outcome *wire.Outcome) error {
	table, err := s.table(ctx, step.Table)
	if err != nil {
		return err
	}
	if step.Scan == nil || step.Scan.Limit < 0 {
		return errors.New("the scan is malformed")
	}
	stream, err := s.tx.Scan(table, *step.Scan)
	if err == nil {
		outcome.Page = new(s.cursors.Open(step.Scan.ColumnsOf(table), stream))
	}
	return err
}

func (s *session) query(_ context.Context, step wire.Step, outcome *wire.Outcome) error {
	columns, stream, err := s.tx.Query(step.Text, step.Args)
	if err == nil {
		outcome.Columns, outcome.Page = columns, new(s.cursors.Open(columns, stream))
	}
	return err
}

func (s *session) commit(ctx context.Context, step wire.Step) (outcome wire.Outcome, err error) {
	defer s.rollback()
	if err := s.catchUp(ctx, step); err != nil {
		return outcome, err
	}
	s.cursors.CloseAll()
	tx := s.tx
	s.tx = nil
	outcome.Commit, err = tx.Commit()
	outcome.Revision = s.layouts.Current().Revision
	return outcome, err
}

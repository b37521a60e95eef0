package txn

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// limitTime returns the context of one statement, which ends at the node's time limit if it has one.
func (tx *Txn) limitTime() (context.Context, context.CancelFunc) {
	limit := tx.m.QueryTimeout
	if limit == 0 || tx.untimed {
		return tx.ctx, func() {}
	}
	return context.WithTimeoutCause(tx.ctx, limit, fmt.Errorf("the query has reached the node's time limit of %v: %w", limit, context.DeadlineExceeded))
}

// IgnoreTimeLimit is for the node's own work, which must get done however long it takes.
func (tx *Txn) IgnoreTimeLimit() { tx.untimed = true }

// withCause replaces the bare error of a deadline by the one that says which deadline it was.
func withCause(ctx context.Context, err error) error {
	if errors.Is(err, context.DeadlineExceeded) && errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
		return context.Cause(ctx)
	}
	return err
}

// runTimedQuery is runQuery within the time limit.
func (tx *Txn) runTimedQuery(s *sqlparse.Statement, args []value.Value) ([]schema.Column, vector.Stream, error) {
	if tx.m.QueryTimeout == 0 {
		return tx.runQuery(tx.ctx, s, args)
	}
	ctx, cancel := tx.limitTime()
	columns, rows, err := tx.runQuery(ctx, s, args)
	if err != nil {
		cancel()
		return nil, nil, withCause(ctx, err)
	}
	return columns, timedStream{rows, ctx, cancel}, nil
}

type timedStream struct {
	vector.Stream
	ctx    context.Context
	cancel context.CancelFunc
}

func (s timedStream) Next() (*vector.Batch, error) {
	b, err := s.Stream.Next()
	return b, withCause(s.ctx, err)
}

func (s timedStream) Close() {
	s.Stream.Close()
	s.cancel()
}

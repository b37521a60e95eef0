package txn

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

var (
	errDefinition  = errors.New("CREATE, ALTER and DROP are not part of any transaction; run them with DB.Exec or kivi exec")
	errReadOnlyTxn = errors.New("the transaction is read-only; write with Update, DB.Exec or kivi exec")
)

// Query implements backend.Txn.
func (tx *Txn) Query(sql string, args []value.Value) ([]schema.Column, vector.Stream, error) {
	r, err := tx.Run(sql, args, nil)
	return r.Columns, r.Rows, err
}

// Exec implements backend.Txn.
func (tx *Txn) Exec(sql string, args []value.Value) (int64, error) {
	r, err := tx.Run(sql, args, nil)
	if err != nil {
		return 0, err
	}
	return r.Discard()
}

// Result is the outcome of a statement. The caller closes Rows, or calls Discard.
type Result struct {
	Columns []schema.Column
	Rows    vector.Stream
	// Changed counts the rows that were inserted, updated or deleted.
	Changed int64
}

// Discard drops the rows, and returns Changed. A query is first run to its end, since it may still fail.
func (r Result) Discard() (_ int64, err error) {
	defer r.Rows.Close()
	if r.Changed == 0 {
		err = eachBatch(context.Background(), r.Rows, func(*vector.Batch) error { return nil })
	}
	return r.Changed, err
}

// Run runs any statement but a definition. If the statement writes, mayWrite, unless it is nil, can refuse it first.
func (tx *Txn) Run(sql string, args []value.Value, mayWrite func() error) (r Result, err error) {
	defer errs.Recover(&err)
	parsed, err := sqlparse.Parse(tx.ctx, sql)
	if err == nil {
		err = checkArguments(parsed, args)
	}
	if err == nil && mayWrite != nil && parsed.Writes() {
		err = mayWrite()
	}
	switch {
	case err != nil:
		return r, err
	case parsed.Definition != nil:
		return r, errDefinition
	case parsed.Write == nil && parsed.Locking == nil:
		r.Columns, r.Rows, err = tx.runTimedQuery(parsed, args)
		return r, err
	case parsed.Writes() && tx.options.ReadOnly && parsed.Write == nil:
		return r, errClaimInReadOnly
	case parsed.Writes() && tx.options.ReadOnly:
		return r, errReadOnlyTxn
	}
	s := tx.newStatement(args)
	defer s.close()
	if parsed.Locking != nil {
		r, err = s.runLocking(sql)
	} else {
		r, err = s.write(parsed)
	}
	return r, withCause(s.ctx, err)
}

// checkArguments also validates those of a statement that may store them, since they may have come from the network.
func checkArguments(parsed *sqlparse.Statement, args []value.Value) error {
	if len(args) != parsed.Parameters {
		return fmt.Errorf("wrong number of parameters: the query has %d, and got %d", parsed.Parameters, len(args))
	}
	for i, arg := range args {
		if parsed.Query == nil && arg.Kind != value.List && !arg.Valid() {
			return fmt.Errorf("parameter %d is not a valid value of any column type", i+1)
		}
	}
	return nil
}

// statement is one run of a statement that writes or claims rows. It computes all its rows before it writes the first, and so never sees its own writes.
type statement struct {
	tx   *Txn
	ctx  context.Context
	args []value.Value
	// with has the statement's common tables, which each of its queries may read.
	with      []*sqlparse.CommonTable
	recursive bool
	enforcer  enforcer
	// closers free what the statement holds when it ends.
	closers []func()
}

func (tx *Txn) newStatement(args []value.Value) *statement {
	ctx, cancel := tx.limitTime()
	return &statement{tx: tx, ctx: ctx, args: args, closers: []func(){cancel}}
}

func (s *statement) close() {
	for _, closer := range s.closers {
		closer()
	}
}

// newSpool returns a spool that is closed when the statement ends.
func (s *statement) newSpool() *spool {
	rows := &spool{ctx: s.tx.ctx, space: s.tx.m.TempSpace}
	s.closers = append(s.closers, rows.Close)
	return rows
}

// collect runs a query to its end, and adds its rows to a spool.
func (s *statement) collect(q *sqlparse.Query, into *spool) ([]schema.Column, error) {
	return s.collectStatement(&sqlparse.Statement{Query: q}, into)
}

func (s *statement) collectStatement(parsed *sqlparse.Statement, into *spool) ([]schema.Column, error) {
	if s.with != nil {
		parsed.Query = &sqlparse.Query{With: s.with, Recursive: s.recursive, Nested: parsed.Query, At: parsed.Query.At}
	}
	columns, rows, err := s.tx.runQuery(s.ctx, parsed, s.args)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	return columns, eachBatch(s.ctx, rows, func(b *vector.Batch) error {
		return into.add(&vector.Batch{Len: b.Len, Columns: b.Columns[:len(columns)], Live: b.Live})
	})
}

// eachBatch visits the batches of a stream. It does not close the stream.
func eachBatch(ctx context.Context, rows vector.Stream, visit func(*vector.Batch) error) error {
	for {
		b, err := rows.Next()
		if b == nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := visit(b); err != nil {
			return err
		}
	}
}

package postgres

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
	"github.com/kivi-engine/kivi/internal/tools/workload/tpcc"
)

// The codes of the errors after which a transaction is tried again.
const (
	serializationFailure = "40001"
	deadlock             = "40P01"
)

// A txn pipelines its statements: BEGIN goes with the first reads, and COMMIT with the writes.
type txn struct {
	*statements
	ctx   context.Context
	conn  *pgx.Conn
	batch *pgx.Batch
}

// Run implements tpcc.Store.
func (s *Server) Run(ctx context.Context, readOnly bool, fn func(tpcc.Txn) error) error {
	conn, err := s.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	begin := "BEGIN ISOLATION LEVEL REPEATABLE READ"
	if readOnly {
		begin += " READ ONLY"
	}
	for {
		tx := &txn{&s.statements, ctx, conn.Conn(), new(pgx.Batch)}
		tx.batch.Queue(begin)
		if err = fn(tx); err == nil {
			tx.batch.Queue("COMMIT")
			err = tx.Wait()
		}
		if err == nil {
			return nil
		}
		if _, failure := conn.Exec(ctx, "ROLLBACK"); failure != nil {
			return errors.Join(err, failure)
		}
		// It has waited for the lock, so the winner has committed and a pause would gain nothing.
		if cause, ok := errors.AsType[*pgconn.PgError](err); !ok || cause.Code != serializationFailure && cause.Code != deadlock {
			return err
		}
	}
}

// Wait prepares by hand, since the driver drops the statements of its own cache after any error, a conflict included.
func (tx *txn) Wait() error {
	batch := tx.batch
	if tx.batch = new(pgx.Batch); batch.Len() == 0 {
		return nil
	}
	for _, q := range batch.QueuedQueries {
		// A statement that is named by its text is prepared once, and kept.
		if _, err := tx.conn.Prepare(tx.ctx, q.SQL, q.SQL); err != nil {
			return err
		}
	}
	return tx.conn.SendBatch(tx.ctx, batch).Close()
}

// each calls visit after it has read a row into the cells, and into what comes before them.
func each(rows pgx.Rows, t *tpcc.Table, columns []tpcc.Column, visit func(tpcc.Row), before ...any) error {
	row := make(tpcc.Row, len(t.Columns))
	targets := slices.Grow(before, len(columns))
	for _, c := range columns {
		if t.Columns[c].Text {
			targets = append(targets, &row[c].Text)
		} else {
			targets = append(targets, &row[c].Int)
		}
	}
	_, err := pgx.ForEachRow(rows, targets, func() error {
		visit(slices.Clone(row))
		return nil
	})
	return err
}

func (tx *txn) Get(v *tpcc.View, into *[]tpcc.Row, keys ...tpcc.Row) {
	s := tx.of(shape{verb: get, table: v.Table, view: v, many: len(keys) != 1})
	tx.batch.Queue(s.sql, arguments(v.Table, s.inputs, keys)...).Query(func(rows pgx.Rows) error {
		var place int64
		*into = make([]tpcc.Row, len(keys))
		return each(rows, v.Table, s.outputs, func(row tpcc.Row) {
			copy(row, keys[place-1][:v.Table.Key])
			(*into)[place-1] = row
		}, &place)
	})
}

func (tx *txn) Scan(v *tpcc.View, into *[]tpcc.Row, from tpcc.Row, to testbed.Cell) {
	s := tx.of(shape{verb: scan, table: v.Table, view: v, bounded: len(from)})
	var args []any
	for i, c := range s.inputs {
		if args = append(args, v.Table.Columns[c].Value(from[i])); i == len(from)-1 {
			args = append(args, v.Table.Columns[c].Value(to))
		}
	}
	tx.batch.Queue(s.sql, args...).Query(func(rows pgx.Rows) error {
		*into = nil
		return each(rows, v.Table, s.outputs, func(row tpcc.Row) { *into = append(*into, row) })
	})
}

func (tx *txn) write(verb verb, t *tpcc.Table, v *tpcc.View, rows []tpcc.Row) {
	s := tx.of(shape{verb: verb, table: t, view: v, many: len(rows) != 1})
	tx.batch.Queue(s.sql, arguments(t, s.inputs, rows)...)
}

func (tx *txn) Insert(t *tpcc.Table, rows ...tpcc.Row) { tx.write(insert, t, nil, rows) }
func (tx *txn) Update(v *tpcc.View, rows ...tpcc.Row)  { tx.write(update, v.Table, v, rows) }
func (tx *txn) Delete(t *tpcc.Table, keys ...tpcc.Row) { tx.write(remove, t, nil, keys) }

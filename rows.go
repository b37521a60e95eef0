package kivi

import (
	"iter"
	"sync/atomic"

	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi/internal/arrowconv"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Rows is the result of a scan or a query, read as it is produced. It does not
// see its transaction's later writes, and it ends with the transaction.
type Rows struct {
	tx      *Txn
	columns []schema.Column
	// stream is nil once the rows have ended, and err then says why.
	stream vector.Stream
	err    error
	batch  *vector.Batch
	// The rows from at up to runEnd are all live.
	at, runEnd int
	closed     *uint32
	mapping    *lastMapping
	// nextOpen links the open rows of the transaction.
	nextOpen *Rows
}

func (tx *Txn) newRows(columns []schema.Column, stream vector.Stream) *Rows {
	tx.open = &Rows{tx: tx, columns: columns, stream: stream, closed: tx.db.handle().Closed(), nextOpen: tx.open}
	return tx.open
}

// Columns describes the result.
func (r *Rows) Columns() []Column { return columnsOf(r.columns) }

// Next moves to the next row. It returns false at the end or on an error: see [Rows.Err].
func (r *Rows) Next() bool {
	r.at++
	return r.at < r.runEnd && atomic.LoadUint32(r.closed) == 0 || r.nextRun()
}

func (r *Rows) nextRun() bool {
	return r.batch != nil && atomic.LoadUint32(r.closed) == 0 && r.startRun(r.at) || r.nextBatch()
}

// startRun moves to the first live row at or after from, if the batch has one.
func (r *Rows) startRun(from int) bool {
	if r.at, r.runEnd = r.batch.NextLive(from), r.batch.Len; r.at < 0 {
		r.runEnd = 0
	} else if r.batch.Live != nil {
		r.runEnd = r.batch.Live.RunEnd(r.at)
	}
	return r.at >= 0
}

// nextBatch moves to the first row of the next batch that has one.
func (r *Rows) nextBatch() bool {
	for r.stream != nil {
		err := r.tx.check()
		if err == nil {
			r.batch, err = r.stream.Next()
		}
		if err != nil || r.batch == nil {
			r.finish(err)
		} else if r.startRun(0) {
			return true
		}
	}
	return false
}

// Row returns the current row, which is valid until the next call of [Rows.Next].
func (r *Rows) Row() Row {
	if r.batch == nil {
		return Row{}
	}
	return Row{batch: r.batch, at: int32(r.at), width: int32(len(r.columns)), origin: (*rowsOrigin)(r)}
}

// All yields each row, which is valid until the next, and closes the rows. If they end early, it yields the error last.
//
//	for row, err := range rows.All() {
func (r *Rows) All() iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		defer r.finish(nil)
		for r.Next() {
			if !yield(r.Row(), nil) {
				return
			}
		}
		if r.err != nil {
			yield(Row{}, r.err)
		}
	}
}

// Err returns the error that ended the rows early, if any.
func (r *Rows) Err() error { return r.err }

// Close frees the rows before their end. It may be called more than once.
func (r *Rows) Close() error {
	r.finish(nil)
	return nil
}

func (r *Rows) finish(err error) {
	if r.stream == nil {
		return
	}
	r.stream.Close()
	r.stream, r.batch, r.at, r.runEnd, r.err = nil, nil, 0, 0, err
	link := &r.tx.open
	for *link != r {
		link = &(*link).nextOpen
	}
	*link, r.nextOpen = r.nextOpen, nil
}

// Arrow returns the rows not yet read as Arrow record batches. Use it in place
// of [Rows.Next], before the transaction ends. Releasing it closes the rows.
func (r *Rows) Arrow() array.RecordReader { return arrowconv.NewReader(r.columns, unread{r}) }

// unread is the rest of some Rows as a stream.
type unread struct{ rows *Rows }

func (u unread) Next() (*vector.Batch, error) {
	r := u.rows
	if !r.Next() {
		return nil, r.err
	}
	rest := &vector.Batch{Len: r.batch.Len, Columns: r.batch.Columns, Live: vector.NewMask(r.batch.Len)}
	rest.Live.SetRange(r.at, rest.Len)
	for i, word := range r.batch.Live {
		rest.Live[i] &= word
	}
	r.batch, r.runEnd = nil, 0
	return rest, nil
}

func (u unread) Close() { u.rows.finish(nil) }

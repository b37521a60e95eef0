package kivi

import (
	"iter"
	"sync/atomic"

	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Rows is the result of a scan or a query, which is read as it is produced. It does not see its transaction's later
// writes. It is closed after its last row, by [Rows.Close], or when the transaction ends.
type Rows struct {
	tx     *Txn
	source rowSource
	// stream is nil once the rows have ended, and err then says why.
	stream vector.Stream
	err    error
	batch  *vector.Batch
	// The rows from runStart up to runEnd are all live, and window has their ints and floats.
	runStart, at, runEnd int
	window               *window
	ints, floats         columnSet
	numeric              atomic.Uint32
	closed               *uint32
	// nextOpen links the open rows of the transaction.
	nextOpen *Rows
}

func (tx *Txn) newRows(columns []schema.Column, stream vector.Stream) *Rows {
	tx.open = &Rows{tx: tx, source: rowSource{columns: columns}, stream: stream, window: noWindow, closed: tx.db.handle().Closed(), nextOpen: tx.open}
	tx.open.source.numeric = &tx.open.numeric
	return tx.open
}

// Columns describes the result.
func (r *Rows) Columns() []Column { return columnsOf(r.source.columns) }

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
	if r.at = r.batch.NextLive(from); r.at < 0 {
		r.runEnd = 0
		return false
	}
	if r.runEnd = min(r.batch.Len, r.at+windowRows); r.batch.Live != nil {
		r.runEnd = min(r.runEnd, r.batch.Live[:vector.MaskWords(r.runEnd)].RunEnd(r.at))
	}
	r.runStart, r.ints, r.floats = r.at, 0, 0
	if r.runEnd-r.at >= leastWindowRows {
		if r.window == noWindow {
			r.window = windowPool.Get().(*window)
		}
		r.ints, r.floats = r.window.fill(r.batch.Columns[:min(len(r.batch.Columns), len(r.source.columns))], r.at, r.runEnd, columnSet(r.numeric.Load()))
	}
	return true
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
	// The last Row stays valid until Next is called, so only Next returns the window to the pool, and Close does not.
	if r.window != noWindow {
		windowPool.Put(r.window)
		r.window = noWindow
	}
	return false
}

// Row returns the current row, which is valid until the next call of [Rows.Next].
func (r *Rows) Row() Row {
	if r.batch == nil {
		return Row{}
	}
	return Row{&r.source, r.batch, r.window.row(r.at - r.runStart), rowPosition{int32(r.at), r.ints, r.floats}}
}

// All yields each row, which is valid until the next one, and then closes the rows. If an error ends the rows early, it is yielded last.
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

// Close frees the rows before their end. It does nothing on rows that are closed or nil, so it can be deferred.
func (r *Rows) Close() error {
	if r != nil {
		r.finish(nil)
	}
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
func (r *Rows) Arrow() array.RecordReader { return arrowconv.NewReader(r.source.columns, unread{r}) }

// unread is a vector.Stream of the rows that a Rows has not returned yet.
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

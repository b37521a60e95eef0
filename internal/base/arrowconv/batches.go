package arrowconv

import (
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A RowError is an error in one row of a load.
type RowError struct {
	// Row counts from 1, across all records.
	Row int64
	// Column is empty if the whole row is at fault.
	Column string
	Err    error
}

func (e *RowError) Error() string {
	if e.Column == "" {
		return fmt.Sprintf("row %d: %v", e.Row, e.Err)
	}
	return fmt.Sprintf("row %d, column %q: %v", e.Row, e.Column, e.Err)
}

func (e *RowError) Unwrap() error { return e.Err }

// Batches reads Arrow records as batches of a size that suits a load.
type Batches struct {
	// CutNanos, if it is set, is called for each timestamp that loses its nanoseconds. Otherwise such a timestamp is an error.
	CutNanos func(column int)

	records array.RecordReader
	columns []schema.Column
	// texts lists the columns of strings and bytes.
	texts []int
	// own is the stream behind records, if they come from NewReader and have the wanted types. It is then read without a conversion.
	own vector.Stream
	// record has been read up to the row at. done counts the rows of earlier batches.
	record arrow.Record
	at     int
	done   int64
	ended  bool
}

// NewBatches returns a reader that converts each field of records to the type of the column at its position. A value that the type cannot
// hold exactly is an error.
func NewBatches(records array.RecordReader, columns []schema.Column) *Batches {
	b := &Batches{records: records, columns: columns}
	for i, c := range columns {
		if c.Type.Kind.Variable() {
			b.texts = append(b.texts, i)
		}
	}
	sameType := func(a, b schema.Column) bool { return a.Type == b.Type }
	if r, ok := records.(*reader); ok && slices.EqualFunc(r.columns, columns, sameType) {
		b.own = r.stream
	}
	return b
}

// Next returns the next batch, or nil at the end. Every row is live, and the batch shares no memory with a record.
func (b *Batches) Next() (_ *vector.Batch, err error) {
	if b.own != nil {
		return b.nextOwn()
	}
	// Arrow trusts the offsets and lengths in its arrays.
	defer recoverMalformed(&err)
	batch := vector.NewBatch(b.columns)
	for !b.ended && !batch.IsFull() {
		if b.record == nil || b.at >= int(b.record.NumRows()) {
			err = b.nextRecord()
		} else {
			err = b.appendStep(batch)
		}
		if err != nil {
			return nil, err
		}
	}
	if b.done += int64(batch.Len); batch.Len == 0 {
		return nil, nil
	}
	return batch, nil
}

func (b *Batches) nextRecord() error {
	if b.ended = !b.records.Next(); b.ended {
		// Arrow's Parquet reader reports its end as a bare io.EOF. A wrapped EOF means that the data was cut short.
		if err := b.records.Err(); err != io.EOF { //nolint:errorlint // See above.
			return err
		}
		return nil
	}
	b.record, b.at = b.records.Record(), 0
	sameName := func(a, b arrow.Field) bool { return a.Name == b.Name }
	if !slices.EqualFunc(b.record.Schema().Fields(), b.records.Schema().Fields(), sameName) {
		return fmt.Errorf("a record has other fields than its reader: %s", b.record.Schema())
	}
	return nil
}

// stepBytes ends a step early, since a small dictionary-encoded record can expand to a great many bytes.
const stepBytes = 4 << 20

var errLongRow = fmt.Errorf("%w: the row is longer than %d MiB", errs.ErrTooLarge, maxValueBytes>>20)

// appendStep adds strings row by row, to see how many rows fit, and then the numbers column by column.
func (b *Batches) appendStep(batch *vector.Batch) error {
	to := min(b.at+batch.Step(), int(b.record.NumRows()))
	for at, bytes := b.at, 0; at < to && len(b.texts) > 0; at++ {
		rowBytes := 0
		for _, i := range b.texts {
			v := &batch.Columns[i]
			before := len(v.Data)
			if err := b.appendColumn(v, i, at, at+1); err != nil {
				return err
			}
			if rowBytes += len(v.Data) - before; rowBytes > maxValueBytes {
				return &RowError{Row: b.done + int64(v.Len), Err: errLongRow}
			}
		}
		if bytes += rowBytes; bytes >= stepBytes {
			to = at + 1
		}
	}
	for i := range batch.Columns {
		if v := &batch.Columns[i]; !v.Type.Kind.Variable() {
			if err := b.appendColumn(v, i, b.at, to); err != nil {
				return err
			}
		}
	}
	batch.Len, b.at = batch.Len+to-b.at, to
	return nil
}

func (b *Batches) appendColumn(v *vector.Vector, column, from, to int) error {
	var cutNanos func()
	if b.CutNanos != nil {
		cutNanos = func() { b.CutNanos(column) }
	}
	if err := appendRows(v, b.record.Column(column), from, to, cutNanos); err != nil {
		return &RowError{b.done + int64(v.Len) + 1, b.columns[column].Name, err}
	}
	return nil
}

func (b *Batches) nextOwn() (*vector.Batch, error) {
	for {
		batch, err := b.own.Next()
		if batch == nil || err != nil {
			return nil, err
		}
		switch rows := batch.Rows(); rows {
		case 0:
		case batch.Len:
			return &vector.Batch{Len: rows, Columns: batch.Columns[:len(b.columns)]}, nil
		default:
			dense := vector.NewBatch(b.columns)
			dense.AppendLive(batch)
			return dense, nil
		}
	}
}

func recoverMalformed(err *error) {
	if p := recover(); p != nil {
		*err = fmt.Errorf("malformed Arrow data: %v", p)
	}
}

package arrowconv

import (
	"sync/atomic"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// NewReader returns stream as Arrow records. Its last Release closes the stream.
func NewReader(columns []schema.Column, stream vector.Stream) array.RecordReader {
	r := &reader{columns: columns, schema: schemaOf(columns), stream: stream}
	r.references.Store(1)
	return r
}

// reader's records live in Go's heap, so they stay valid whether or not the user retains them.
type reader struct {
	references atomic.Int64
	columns    []schema.Column
	schema     *arrow.Schema
	stream     vector.Stream
	record     arrow.Record
	err        error
}

func (r *reader) Retain() { r.references.Add(1) }

func (r *reader) Release() {
	if r.references.Add(-1) == 0 {
		r.stream.Close()
	}
}

func (r *reader) Schema() *arrow.Schema { return r.schema }

func (r *reader) Record() arrow.Record { return r.record }

func (r *reader) Err() error { return r.err }

func (r *reader) Next() bool {
	var batch *vector.Batch
	r.record = nil
	if batch, r.err = r.stream.Next(); batch == nil {
		return false
	}
	r.record = toRecord(r.schema, batch)
	return true
}

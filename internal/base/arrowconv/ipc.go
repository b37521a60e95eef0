package arrowconv

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Encode takes batches from stream until they fill about limit bytes, and returns them as a complete Arrow IPC stream, or nil if there were
// none. It reports whether the stream has ended.
func Encode(columns []schema.Column, stream vector.Stream, limit int) (data []byte, ended bool, err error) {
	var out bytes.Buffer
	var w *ipc.Writer
	s := schemaOf(columns)
	for out.Len() < limit && !ended {
		batch, err := stream.Next()
		if err != nil {
			return nil, false, err
		}
		if ended = batch == nil; ended || batch.Rows() == 0 {
			continue
		}
		if w == nil {
			w = ipc.NewWriter(&out, ipc.WithSchema(s))
		}
		if err := w.Write(toRecord(s, batch)); err != nil {
			return nil, false, err
		}
	}
	if w != nil {
		err = w.Close()
	}
	return out.Bytes(), ended, err
}

// Decode returns what Encode wrote as one batch.
func Decode(columns []schema.Column, data []byte) (batch *vector.Batch, err error) {
	defer errs.Recover(&err)
	batch = vector.NewBatch(columns)
	if len(data) == 0 {
		return batch, nil
	}
	source := bytes.NewReader(data)
	allocator := ipc.WithAllocator(cappedAllocator{memory.DefaultAllocator, len(data) + allocationSlack})
	r, err := ipc.NewReaderFromMessageReader(cappedMessages{ipc.NewMessageReader(source, allocator), source, data}, allocator)
	if err != nil {
		return nil, fmt.Errorf("reading a result: %w", err)
	}
	defer r.Release()
	for err == nil && r.Next() {
		err = appendRecord(batch, r.Record())
	}
	if err = errors.Join(err, r.Err()); err != nil {
		return nil, fmt.Errorf("reading a result: %w", err)
	}
	return batch, nil
}

// Arrow allocates whatever a length field asks for, so cappedAllocator and cappedMessages limit it to the size of the input.

const allocationSlack = 1 << 10

type cappedAllocator struct {
	memory.Allocator
	limit int
}

func (a cappedAllocator) Allocate(size int) []byte {
	if size > a.limit {
		// An allocator cannot return an error, but the IPC reader recovers from a panic.
		panic(errCutShort)
	}
	return a.Allocator.Allocate(size)
}

var errCutShort = errors.New("an Arrow message is longer than its stream")

type cappedMessages struct {
	ipc.MessageReader
	source *bytes.Reader
	data   []byte
}

func (m cappedMessages) Message() (*ipc.Message, error) {
	rest := codec.NewReader(m.data[len(m.data)-m.source.Len():])
	marker, metadata := rest.Uint32(), rest.Take(int(rest.Uint32()))
	if rest.Err() != nil || marker != continuation {
		return nil, errCutShort
	}
	// A message without metadata ends the stream.
	if len(metadata) > 0 {
		if err := checkMetadata(metadata); err != nil {
			return nil, err
		}
	}
	return m.MessageReader.Message()
}

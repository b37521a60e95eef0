package render

import (
	"errors"
	"io"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"

	"github.com/kivi-engine/kivi"
)

func writeArrow(w io.Writer, rows *kivi.Rows) error {
	records := rows.Arrow()
	defer records.Release()
	return copyRecords(ipc.NewWriter(w, ipc.WithSchema(records.Schema())), records)
}

func writeFeather(w io.Writer, rows *kivi.Rows) error {
	records := rows.Arrow()
	defer records.Release()
	// Readers of this format load it as a table, whose columns they find by name.
	fields := records.Schema().Fields()
	for i, name := range distinctNames(rows.Columns()) {
		fields[i].Name = name
	}
	schema := arrow.NewSchema(fields, nil)
	file, err := ipc.NewFileWriter(&positioned{Writer: w}, ipc.WithSchema(schema))
	if err != nil {
		return err
	}
	return copyRecords(renaming{file, schema}, records)
}

type recordWriter interface {
	Write(arrow.Record) error
	Close() error
}

// copyRecords closes w only after the last row, so that a failed query never looks whole.
func copyRecords(w recordWriter, records array.RecordReader) error {
	for records.Next() {
		if err := w.Write(records.Record()); err != nil {
			return err
		}
	}
	if err := records.Err(); err != nil {
		return err
	}
	return w.Close()
}

// renaming writes records under a schema of the same types.
type renaming struct {
	recordWriter
	schema *arrow.Schema
}

func (r renaming) Write(record arrow.Record) error {
	return r.recordWriter.Write(array.NewRecord(r.schema, record.Columns(), record.NumRows()))
}

// positioned lets Arrow's file writer use a pipe: it seeks only to ask where it is.
type positioned struct {
	io.Writer
	offset int64
}

func (p *positioned) Write(data []byte) (int, error) {
	n, err := p.Writer.Write(data)
	p.offset += int64(n)
	return n, err
}

func (p *positioned) Seek(offset int64, whence int) (int64, error) {
	if offset != 0 || whence != io.SeekCurrent {
		return 0, errors.ErrUnsupported
	}
	return p.offset, nil
}

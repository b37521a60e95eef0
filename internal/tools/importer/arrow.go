package importer

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// An arrowFile is read once to count its rows and to see that it is whole, and again for each scan.
type arrowFile struct {
	typedFile
	in *input
	// isFile says that the input has the IPC file format, with a footer, and is not a stream.
	isFile bool
}

func openArrow(ctx context.Context, in *input, isFile bool, options Options) (*Source, error) {
	f := &arrowFile{newTypedFile(in, options), in, isFile}
	f.Scan = func(ctx context.Context, visit func(Batch) error) error {
		return f.withRecords(ctx, nil, func(records array.RecordReader) error { return f.scan(records, visit) })
	}
	err := f.withRecords(ctx, options.Progress, func(records array.RecordReader) error { return f.survey(ctx, records, options) })
	return f.Source, err
}

func (f *arrowFile) damaged(cause error) error {
	if bad, ok := errors.AsType[*arrowconv.RowError](cause); ok {
		return f.namedCellError(bad.Row, bad.Column, bad.Err)
	}
	if unsupported, ok := errors.AsType[*arrowconv.UnsupportedError](cause); ok {
		return fmt.Errorf("%s, %w", f.Name, unsupported)
	}
	if errors.Is(cause, arrowconv.ErrLargeBatch) {
		return fmt.Errorf("%s: %w", f.Name, f.limits.exceededBy("a batch", "fewer rows in each batch"))
	}
	if cause == nil || errors.Is(cause, context.Canceled) {
		return cause
	}
	return fmt.Errorf("%s is not Arrow, or is damaged or cut short (%w); copy or export it again", f.Name, cause)
}

func (f *arrowFile) withRecords(ctx context.Context, progress Progress, use func(array.RecordReader) error) error {
	opened := func(records array.RecordReader, err error) error {
		if err != nil {
			return f.damaged(err)
		}
		defer records.Release()
		return use(records)
	}
	if !f.isFile {
		return f.in.read(ctx, progress, func(r io.Reader) error { return opened(arrowconv.ReadStream(bufio.NewReader(r), f.limits.largest)) })
	}
	file, err := f.in.section(ctx)
	if err != nil {
		return err
	}
	return opened(arrowconv.ReadFile(file, f.limits.largest))
}

func (f *arrowFile) survey(ctx context.Context, records array.RecordReader, options Options) error {
	fields := records.Schema().Fields()
	header := make([]string, len(fields))
	for i, field := range fields {
		header[i] = field.Name
	}
	if err := f.setHeader(header, options); err != nil {
		return err
	}
	// wide has the columns that become text if one of their values does not fit.
	wide := make([]bool, len(fields))
	for i, field := range fields {
		var t value.Type
		if t, wide[i] = arrowconv.TypeOf(field.Type); wide[i] && f.given[i].Kind != value.Null && f.given[i].Type != t {
			t = value.Type{Kind: value.String}
		}
		if f.readAs(i, t); arrowconv.IsNested(field.Type) {
			f.noticeNested(i)
		}
		if arrowconv.HasZonelessTimestamps(field.Type) {
			f.noticeZoneless(i)
		}
	}
	for ctx.Err() == nil && records.Next() {
		for i := range wide {
			if wide[i] && f.given[i].Kind == value.Null {
				wide[i] = !f.widen(records.Record().Column(i), i)
			}
		}
		f.Rows += records.Record().NumRows()
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return f.damaged(records.Err())
}

// widen makes a column text, and says so, if a has a value that its type can't hold.
func (f *arrowFile) widen(a arrow.Array, column int) bool {
	row := arrowconv.FirstMisfit(a, f.read[column].Type)
	if row >= 0 {
		f.noticeWidened(column, f.Rows+int64(row)+1)
		f.readAs(column, value.Type{Kind: value.String})
	}
	return row >= 0
}

func (f *arrowFile) scan(records array.RecordReader, visit func(Batch) error) error {
	if records.Schema().NumFields() != len(f.read) {
		return f.changed()
	}
	batches, cut := arrowconv.NewBatches(records, f.read), make([]bool, len(f.read))
	batches.CutNanos = func(column int) {
		if !cut[column] {
			cut[column] = true
			f.noticeCutNanos(column)
		}
	}
	for done := int64(0); ; {
		b, err := batches.Next()
		if b == nil {
			return f.damaged(err)
		}
		if err := f.finish(b, done); err != nil {
			return err
		}
		if err := visit(Batch{Batch: b}); err != nil {
			return err
		}
		done += int64(b.Len)
	}
}

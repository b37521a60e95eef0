package ingest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"unicode/utf8"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/kivi-engine/kivi/internal/value"
)

// A parquetFile is read a page of each column at a time.
type parquetFile struct {
	*Source
	decoders []decoder
	// parsers give another type, by way of text, to the columns that the user asked it for.
	parsers []parser
}

func openParquet(ctx context.Context, path string, options Options) (*Source, error) {
	f := &parquetFile{Source: &Source{Name: path, Unit: "row"}}
	f.Scan = func(visit Visit) error {
		return f.read(func(file *parquet.File) error { return f.scan(file, visit) })
	}
	if err := f.read(func(file *parquet.File) error { return f.survey(ctx, file, options) }); err != nil {
		return nil, err
	}
	return f.Source, nil
}

func (f *parquetFile) damaged(cause any) error {
	return fmt.Errorf("%s is not Parquet, or is damaged or cut short (%v); copy or export it again", f.Name, cause)
}

// read opens the file for fn. The library panics on some damaged files.
func (f *parquetFile) read(fn func(*parquet.File) error) error {
	return withFile(f.Name, func(raw *os.File, size int64) (err error) {
		defer func() {
			if p := recover(); p != nil {
				err = f.damaged(p)
			}
		}()
		file, err := parquet.OpenFile(raw, size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
		if err != nil {
			return f.damaged(err)
		}
		return fn(file)
	})
}

// survey settles the columns from the footer.
func (f *parquetFile) survey(ctx context.Context, file *parquet.File, options Options) error {
	columns := file.Root().Columns()
	var header []string
	for _, c := range columns {
		header = append(header, c.Name())
	}
	f.nameColumns(header)
	f.noticeRenames(header)
	for _, group := range file.RowGroups() {
		f.Rows += group.NumRows()
	}
	if f.Rows != file.NumRows() || f.Rows < 0 {
		return f.damaged(fmt.Sprintf("the footer counts %d rows, and its row groups %d", file.NumRows(), f.Rows))
	}
	given, err := f.givenTypes(options)
	if err != nil {
		return err
	}
	f.decoders, f.parsers = make([]decoder, len(columns)), make([]parser, len(columns))
	for i := range columns {
		if f.decoders[i], err = decoderFor(file, i); err != nil {
			return fmt.Errorf("%s, column %q: %w", f.Name, f.Columns[i].Name, err)
		}
		if err := f.widen(ctx, file, i, given[i]); err != nil {
			return err
		}
		f.setType(i, f.decoders[i].Type)
		if given[i].Kind != value.Null && given[i].Type != f.decoders[i].Type {
			f.parsers[i].Type = given[i]
			f.setType(i, given[i].Type)
		}
	}
	return nil
}

var codecs = []format.CompressionCodec{format.Uncompressed, format.Snappy, format.Gzip, format.Brotli, format.Zstd, format.Lz4Raw}

// checkCodec refuses what the library can't read. It would read every row group with the codec of the first.
func checkCodec(groups []format.RowGroup, column int) error {
	const remedy = "write the file again with Snappy or zstd"
	for _, group := range groups {
		switch codec := group.Columns[column].MetaData.Codec; {
		case !slices.Contains(codecs, codec):
			return fmt.Errorf("its compression codec, %s, is retired or unknown; %s", codec, remedy)
		case codec != groups[0].Columns[column].MetaData.Codec:
			return fmt.Errorf("its row groups have different compression codecs; %s", remedy)
		}
	}
	return nil
}

// widen reads a column as text if some value of it does not fit the nearest type.
func (f *parquetFile) widen(ctx context.Context, file *parquet.File, column int, given Type) error {
	d := &f.decoders[column]
	if d.asText == nil {
		return nil
	}
	if given.Kind != value.Null {
		*d = *d.asText
		return nil
	}
	c := cursor{pages: file.Root().Columns()[column].Pages()}
	defer c.close()
	for row := int64(1); row <= f.Rows; row++ {
		raw, err := c.next()
		if err != nil {
			return f.pageError(row, column, err)
		}
		if raw.IsNull() {
			continue
		}
		if _, loss := d.number(raw); loss == outOfRange {
			f.notice("column %q is text, because row %d does not fit the type %s", f.Columns[column].Name, row, d.Type)
			*d = *d.asText
			return nil
		}
		if row%cursorValues == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

func (f *parquetFile) pageError(row int64, column int, cause error) error {
	if errors.Is(cause, io.EOF) {
		cause = errors.New("it has fewer rows than the footer counts")
	}
	return f.cellError(row, column, fmt.Errorf("the file is damaged (%w); copy or export it again", cause))
}

func (f *parquetFile) scan(file *parquet.File, visit Visit) error {
	var done int64
	for _, group := range file.RowGroups() {
		if err := f.scanGroup(group, done, visit); err != nil {
			return err
		}
		done += group.NumRows()
	}
	for i := range f.parsers {
		if f.parsers[i].cutNanos {
			f.noticeCutNanos(i)
		}
	}
	return nil
}

func (f *parquetFile) scanGroup(group parquet.RowGroup, done int64, visit Visit) error {
	if group.NumRows() == 0 {
		return nil
	}
	row, cursors := make([]value.Value, len(f.decoders)), make([]cursor, len(f.decoders))
	for i, chunk := range group.ColumnChunks() {
		cursors[i].pages = chunk.Pages()
		defer cursors[i].close()
	}
	last := done + group.NumRows()
	for place := done + 1; place <= last; place++ {
		for i := range cursors {
			raw, err := cursors[i].next()
			if err != nil {
				return f.pageError(place, i, err)
			}
			if err := f.convert(&row[i], i, raw); err != nil {
				return f.cellError(place, i, err)
			}
		}
		if err := visit(place, row); err != nil {
			return err
		}
	}
	for i := range cursors {
		if _, err := cursors[i].next(); err == nil {
			return f.pageError(last, i, errors.New("it has more rows than the footer counts"))
		}
	}
	return nil
}

// convert fills v in place, since copying values about would be most of the time of a scan.
func (f *parquetFile) convert(v *value.Value, column int, raw *parquet.Value) error {
	d, p := &f.decoders[column], &f.parsers[column]
	var lost loss
	switch *v = (value.Value{}); {
	case raw.IsNull():
		return nil
	case d.data != nil:
		v.Type, v.Data = d.Type, d.data(raw)
	default:
		v.Type = d.Type
		v.Int, lost = d.number(raw)
	}
	if lost == outOfRange {
		return fmt.Errorf("the value is out of range for the type %s; correct it, or export the column as text", d.Type)
	}
	p.cutNanos = p.cutNanos || lost == nanoseconds

	switch text := v.Data; {
	case p.Kind == value.Null:
	case p.Kind.Variable() && v.Kind.Variable():
		v.Type = p.Type.Type
	default:
		if !v.Kind.Variable() {
			text = v.AppendText(nil)
		}
		if !p.parse(v, text) {
			return misfit(f.Columns[column].Name, p.Type, text)
		}
	}
	if v.Kind == value.String && !utf8.Valid(v.Data) {
		return fmt.Errorf("the text is not UTF-8; pass %s", typeFlag(f.Columns[column].Name, typeOf(value.Bytes, anyStyle)))
	}
	return nil
}

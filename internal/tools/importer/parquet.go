package importer

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A parquetFile is read a page of each column at a time.
type parquetFile struct {
	typedFile
	file *parquet.File
	// decoders has a decoder for each leaf column.
	decoders []decoder
	// columnGroups has the column groups of each row group.
	columnGroups [][]columnGroup
}

func openParquet(ctx context.Context, in *input, options Options) (*Source, error) {
	f := &parquetFile{typedFile: newTypedFile(in, options)}
	f.Scan = f.scan
	content, err := in.section(ctx)
	if err == nil {
		err = f.survey(ctx, content, options)
	}
	return f.Source, err
}

func (f *parquetFile) column(position int) *parquet.Column { return f.file.Root().Columns()[position] }

func (f *parquetFile) damaged(cause any) error {
	return fmt.Errorf("%s is not Parquet, or is damaged or cut short (%v); copy or export it again", f.Name, cause)
}

// recoverDamage is deferred, since the library panics on some damaged files.
func (f *parquetFile) recoverDamage(err *error) {
	if p := recover(); p != nil {
		*err = f.damaged(p)
	}
}

// survey finds the columns and their types from the footer.
func (f *parquetFile) survey(ctx context.Context, content *io.SectionReader, options Options) (err error) {
	defer f.recoverDamage(&err)
	if err := f.checkFooter(content); err != nil {
		return err
	}
	if f.file, err = parquet.OpenFile(content, content.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true)); err != nil {
		// The library has no error value for its own limits.
		if _, limit, found := strings.Cut(err.Error(), "cannot represent parquet "); found {
			return fmt.Errorf("%s: %w: Parquet %.80s; leave some columns out of the file", f.Name, kivi.ErrTooLarge, limit)
		}
		return f.damaged(err)
	}
	for _, group := range f.file.RowGroups() {
		if f.Rows += group.NumRows(); group.NumRows() < 0 {
			return f.damaged("a row group counts fewer rows than none")
		}
	}
	// Some old writers leave the total at zero.
	if total := f.file.NumRows(); total != f.Rows && total != 0 {
		return f.damaged(fmt.Sprintf("the footer counts %d rows, and its row groups %d", total, f.Rows))
	}
	var header []string
	for _, c := range f.file.Root().Columns() {
		header = append(header, c.Name())
	}
	if err := f.setHeader(header, options); err != nil {
		return err
	}
	elements := slices.DeleteFunc(slices.Clone(f.file.Metadata().Schema), func(e format.SchemaElement) bool { return !e.Type.Valid })
	for i, c := range f.file.Root().Columns() {
		err := eachLeaf(c, func(c *parquet.Column) error {
			d, err := decoderFor(c, &elements[c.Index()])
			if f.decoders = append(f.decoders, d); d.zoneless {
				f.noticeZoneless(i)
			}
			return cmp.Or(err, checkCodec(f.file.Metadata().RowGroups, c.Index()))
		})
		if err != nil {
			return fmt.Errorf("%s, column %q: %w", f.Name, f.Columns[i].Name, err)
		}
	}
	if err := f.planColumnGroups(ctx, content); err != nil {
		return err
	}
	for i, c := range f.file.Root().Columns() {
		if isNested(c) {
			f.readAs(i, value.Type{Kind: value.String})
			f.noticeNested(i)
		} else if err := f.resolveType(ctx, i, c); err != nil {
			return err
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

// resolveType reads a column as text if one of its values does not fit the nearest KiVi type.
func (f *parquetFile) resolveType(ctx context.Context, column int, c *parquet.Column) error {
	d := &f.decoders[c.Index()]
	if f.readAs(column, d.Type); d.exact == nil || d.number == nil {
		return nil
	}
	l := leaf{pages: c.Pages(), defined: byte(c.MaxDefinitionLevel())}
	defer l.close()
	asText := f.given[column].Kind != value.Null
	for done := int64(0); done < f.Rows && !asText && ctx.Err() == nil; done += vector.LoadRows {
		v := vector.Vector{Type: d.stored}
		if err := l.appendTo(&v, int(min(f.Rows-done, vector.LoadRows))); err != nil {
			return f.pageError(done+int64(v.Len)+1, column, err)
		}
		if lost, row := d.decodeAll(&v); lost == outOfRange {
			asText = true
			f.noticeWidened(column, done+int64(row)+1)
		}
	}
	if asText {
		*d = d.asText()
		f.readAs(column, d.Type)
	}
	return ctx.Err()
}

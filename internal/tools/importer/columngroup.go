package importer

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// A columnGroup is the positions of Parquet columns that are read together, because one page of each fits in memory. Most row groups are
// one column group. In a wider row group, every column group but the first is spooled to disk.
type columnGroup []int

// checkFooter refuses a footer that would take too much memory. A damaged footer is left for the library to report.
func (f *parquetFile) checkFooter(content *io.SectionReader) error {
	const growth = 8 // The library's structs are at least so much larger than their encoding.
	var tail [8]byte
	if _, err := content.ReadAt(tail[:], content.Size()-int64(len(tail))); err == nil {
		if length := int64(binary.LittleEndian.Uint32(tail[:])); length < content.Size() && growth*length > f.limits.largest {
			return fmt.Errorf("%s: %w", f.Name, f.limits.exceededBy("the footer", "fewer, larger row groups"))
		}
	}
	return nil
}

// planColumnGroups reads the header of every page, so that a page which is too large is refused before it is decompressed.
func (f *parquetFile) planColumnGroups(ctx context.Context, content io.ReaderAt) error {
	headers := bufio.NewReaderSize(nil, 512)
	for _, group := range f.file.Metadata().RowGroups {
		columnGroups, held := []columnGroup{nil}, int64(0)
		for i, c := range f.file.Root().Columns() {
			var bytes int64
			_ = eachLeaf(c, func(c *parquet.Column) error {
				bytes += pageBytes(content, &group.Columns[c.Index()].MetaData, headers)
				return nil
			})
			if bytes > f.limits.largest {
				return fmt.Errorf("%s, column %q: %w", f.Name, f.Columns[i].Name, f.limits.exceededBy("a page", "smaller pages or row groups"))
			}
			if held += bytes; held > f.limits.usual && i > 0 {
				columnGroups, held = append(columnGroups, nil), bytes
			}
			columnGroups[len(columnGroups)-1] = append(columnGroups[len(columnGroups)-1], i)
		}
		if f.columnGroups = append(f.columnGroups, columnGroups); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// pageBytes estimates the memory of a column chunk's dictionary and its largest page.
// It stops at a damaged header, which is reported when the rows are read.
func pageBytes(content io.ReaderAt, chunk *format.ColumnMetaData, buffer *bufio.Reader) int64 {
	const valueBytes = 8
	start := chunk.DataPageOffset
	if chunk.DictionaryPageOffset != 0 {
		start = chunk.DictionaryPageOffset
	}
	var dictionary, largest int64
	for pages := io.NewSectionReader(content, start, chunk.TotalCompressedSize); ; {
		var header format.PageHeader
		buffer.Reset(pages)
		if thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(buffer)).Decode(&header) != nil || header.CompressedPageSize < 0 {
			return dictionary + largest
		}
		bytes := int64(max(header.UncompressedPageSize, header.CompressedPageSize))
		if header.Type == format.DictionaryPage {
			dictionary = max(dictionary, bytes)
		} else {
			largest = max(largest, bytes+valueBytes*int64(max(header.DataPageHeader.V.NumValues, header.DataPageHeaderV2.V.NumValues)))
		}
		if next, err := pages.Seek(int64(header.CompressedPageSize)-int64(buffer.Buffered()), io.SeekCurrent); err != nil || next >= pages.Size() {
			return dictionary + largest
		}
	}
}

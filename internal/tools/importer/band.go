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

// A band is the positions of some Parquet columns, of which a page each fits in memory.
// Most row groups are one band. Of a wider one, all bands but the first are spooled to disk.
type band []int

// checkFooter refuses a footer that would take too much memory. A damaged one is for the library to report.
func (f *parquetFile) checkFooter(content *io.SectionReader) error {
	const growth = 8 // The library's structs are at least so much larger than their encoding.
	var tail [8]byte
	if _, err := content.ReadAt(tail[:], content.Size()-int64(len(tail))); err == nil {
		if length := int64(binary.LittleEndian.Uint32(tail[:])); length < content.Size() && growth*length > f.allowance.largest {
			return fmt.Errorf("%s: %w", f.Name, f.allowance.exceededBy("the footer", "fewer, larger row groups"))
		}
	}
	return nil
}

// planBands reads the header of every page, and so refuses one that is too large before it is unpacked.
func (f *parquetFile) planBands(ctx context.Context, content io.ReaderAt) error {
	headers := bufio.NewReaderSize(nil, 512)
	for _, group := range f.file.Metadata().RowGroups {
		bands, held := []band{nil}, int64(0)
		for i, c := range f.file.Root().Columns() {
			var bytes int64
			_ = eachLeaf(c, func(c *parquet.Column) error {
				bytes += pageBytes(content, &group.Columns[c.Index()].MetaData, headers)
				return nil
			})
			if bytes > f.allowance.largest {
				return fmt.Errorf("%s, column %q: %w", f.Name, f.Columns[i].Name, f.allowance.exceededBy("a page", "smaller pages or row groups"))
			}
			if held += bytes; held > f.allowance.usual && i > 0 {
				bands, held = append(bands, nil), bytes
			}
			bands[len(bands)-1] = append(bands[len(bands)-1], i)
		}
		if f.bands = append(f.bands, bands); ctx.Err() != nil {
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

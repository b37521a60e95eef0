package importer

import (
	"errors"
	"fmt"

	"github.com/parquet-go/parquet-go"

	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// stepBytes bounds the strings of the rows that are read at once. With a dictionary or run-length encoding, a small page can expand a lot.
const stepBytes = 4 << 20

var errLongRow = valueError{fmt.Errorf("the row is longer than %d MiB", row.MaxBytes>>20)}

// A columnGroupReader reads one column group of one row group from its pages.
type columnGroupReader struct {
	*parquetFile
	assembler    assembler
	columnGroup  columnGroup
	flat, nested []int
	// done counts the rows of the file that precede the next row.
	done int64
}

func (f *parquetFile) openColumnGroup(group parquet.RowGroup, b columnGroup, done int64) *columnGroupReader {
	r := &columnGroupReader{parquetFile: f, columnGroup: b, done: done, assembler: assembler{leaves: make([]leaf, len(f.decoders)), decoders: f.decoders}}
	chunks := group.ColumnChunks()
	for _, i := range b {
		if isNested(f.column(i)) {
			r.nested = append(r.nested, i)
		} else {
			r.flat = append(r.flat, i)
		}
		_ = eachLeaf(f.column(i), func(c *parquet.Column) error {
			r.assembler.leaves[c.Index()] = leaf{pages: chunks[c.Index()].Pages(), defined: byte(c.MaxDefinitionLevel())}
			return nil
		})
	}
	return r
}

func (r *columnGroupReader) leaf(c *parquet.Column) *leaf { return &r.assembler.leaves[c.Index()] }

// appendTo appends between one row and most rows to the vectors of the group's columns.
func (r *columnGroupReader) appendTo(columns []vector.Vector, most int) (rows int, err error) {
	if rows, err = r.fittingRows(columns, most); err != nil {
		return 0, err
	}
	bytes := 0
	if len(r.nested) > 0 {
		if rows, bytes, err = r.appendNested(columns, rows); err != nil {
			return 0, err
		}
	}
	for _, i := range r.flat {
		v := &columns[i]
		rowsBefore, bytesBefore := v.Len, len(v.Data)
		err := r.leaf(r.column(i)).appendTo(v, rows)
		if err != nil {
			return 0, r.pageError(r.done+int64(v.Len-rowsBefore)+1, i, err)
		}
		if bytes += len(v.Data) - bytesBefore; rows == 1 && bytes > row.MaxBytes {
			return 0, r.pageError(r.done+1, i, errLongRow)
		}
	}
	r.done += int64(rows)
	return rows, nil
}

// fittingRows returns how many rows surely fit stepBytes, going by the longest string in each column's page.
func (r *columnGroupReader) fittingRows(columns []vector.Vector, most int) (int, error) {
	rowBytes := 1
	for _, i := range r.flat {
		if l := r.leaf(r.column(i)); columns[i].Type.Kind.Variable() {
			if err := l.need(); err != nil {
				return 0, r.pageError(r.done+1, i, err)
			}
			most, rowBytes = min(most, l.total-l.at), rowBytes+l.longest
		}
	}
	return max(min(most, stepBytes/rowBytes), 1), nil
}

// appendNested goes row by row, since the length of JSON is known only once it is written.
func (r *columnGroupReader) appendNested(columns []vector.Vector, most int) (rows, bytes int, _ error) {
	for a := &r.assembler; rows < most && bytes < stepBytes; rows++ {
		before := bytes
		for _, i := range r.nested {
			a.cutNanos = false
			x, err := a.row(r.column(i))
			if bytes += len(x.Data); err == nil && bytes-before > row.MaxBytes {
				err = errLongRow
			}
			if err != nil {
				return 0, 0, r.pageError(r.done+int64(rows)+1, i, err)
			}
			if columns[i].Append(x); a.cutNanos {
				r.noticeCutNanos(i)
			}
		}
	}
	return rows, bytes, nil
}

// expectEnd fails if a column has rows left.
func (r *columnGroupReader) expectEnd() error {
	for _, i := range r.columnGroup {
		err := eachLeaf(r.column(i), func(c *parquet.Column) error {
			if more, err := r.leaf(c).more(); !more {
				return err
			}
			return errMoreRows
		})
		if err != nil {
			return r.pageError(r.done, i, err)
		}
	}
	return nil
}

func (r *columnGroupReader) close() {
	for i := range r.assembler.leaves {
		if l := &r.assembler.leaves[i]; l.pages != nil {
			l.close()
		}
	}
}

func (f *parquetFile) pageError(row int64, column int, cause error) error {
	if _, ok := errors.AsType[valueError](cause); !ok {
		cause = fmt.Errorf("the file is damaged (%w); copy or export it again", cause)
	}
	return f.cellError(row, column, cause)
}

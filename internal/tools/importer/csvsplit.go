package importer

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/tools/render"
)

// errWidth is a word of the error for a row that has too few or too many fields.
var errWidth = errors.New("fields")

func (f *csvFile) split(c chunk, s *parsedChunk) error {
	width, least := len(f.header), f.namedWidth()
	if s.columns == nil {
		s.columns = make([][]cell, width)
	}
	valid := utf8.Valid(c.data)
	r := &csvScanner{punctuation: f.punctuation, data: c.data, linesRead: c.line - 1}
	for r.more() {
		column, err := -1, r.next()
		switch {
		case c.overlong && !errors.Is(err, errAfterQuote):
			column, err = len(r.cells), errLongRecord
		case err != nil:
			column = len(r.cells)
		case r.line < f.headerLine || r.line == f.headerLine && !f.options.NoHeader:
			continue
		case r.isEmptyFrom(0):
			f.addEmptyRow(s, r)
			continue
		case len(r.cells) < least || len(r.cells) > width && !r.isEmptyFrom(width):
			err = f.widthError(r)
		case !valid:
			if column = slices.IndexFunc(r.cells, func(c cell) bool { return !utf8.Valid(r.text(c)) }); column >= 0 {
				err = errNotUTF8
			}
		}
		if err != nil && 0 <= column && column < len(f.Columns) {
			return f.cellError(r.line, column, err)
		} else if err != nil {
			return f.rowError(r.line, err)
		}
		f.addRow(s, r.line, r.cells[:min(len(r.cells), width)])
	}
	return nil
}

func (f *csvFile) addRow(s *parsedChunk, line int64, cells []cell) {
	row, columns := int32(len(s.lines)), s.columns[:len(cells)]
	s.lines = append(s.lines, line)
	if len(cells) > 0 && cells[0].form == bare && looksLikeComment(s.text(cells[0])) {
		s.notice("a line below the header starts with # as a comment does, and was imported as a row")
	}
	for i, c := range cells {
		if f.guarded && render.HasFormulaGuard(s.text(c)) {
			c.start += int32(len(render.FormulaGuard))
			s.notice("the apostrophes that keep a spreadsheet from taking text for a formula were removed; to keep them, pass --text")
		}
		switch c.row, s.someBare = row, s.someBare || c.form == bare; {
		case c.start < c.end || c.form == quoted && !f.allQuoted:
			columns[i] = append(columns[i], c)
		case c.form == quoted && i < len(f.parsers) && f.parsers[i].Kind.Variable():
			s.notice(`every field is in quotes, so "" was read as NULL; to keep it as the empty string, pass --text`)
		}
	}
}

func (f *csvFile) addEmptyRow(s *parsedChunk, r *csvScanner) {
	switch {
	case len(f.header) == 1:
		s.notice("empty lines were read as NULL, since the file has one column")
		f.addRow(s, r.line, nil)
	case len(r.cells) == 1:
	case f.options.KeepEmptyRows:
		f.addRow(s, r.line, nil)
	default:
		s.notice("rows with nothing but separators were skipped; if they are rows of NULLs, pass --keep-empty-rows")
	}
}

func (f *csvFile) widthError(r *csvScanner) error {
	remedy := "the row may be cut short, or lack a separator for an empty field"
	if len(r.cells) > len(f.header) {
		remedy = fmt.Sprintf("put quotes around a field that holds %q, or give each column a name", f.separator)
		if f.options.HeaderLine == 0 {
			remedy += ", or pass --header-line if a title stands above the header"
		}
	} else if len(r.cells) == 1 {
		remedy = fmt.Sprintf("if %.40q is a note or a footer, remove the line", r.text(r.cells[0]))
	}
	return fmt.Errorf("line %d has %d %w, and this row has %d; %s", f.headerLine, len(f.header), errWidth, len(r.cells)+r.dropped, remedy)
}

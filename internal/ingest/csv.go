package ingest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"

	"github.com/kivi-engine/kivi/internal/value"
)

// A csvFile is read once to guess its types, and again for each scan.
type csvFile struct {
	*Source
	dialect
	encoding encoding.Encoding
	parsers  []parser
}

func openCSV(ctx context.Context, path string, options Options) (source *Source, err error) {
	err = withFile(path, func(file *os.File, size int64) error {
		from := func() io.Reader {
			return &meter{ctx, io.NewSectionReader(file, 0, size), options.Progress, 0, size}
		}
		if source, err = surveyCSV(path, from, encoding.Nop, options); !errors.Is(err, errNotUTF8) {
			return err
		}
		if western, readErr := looksWestern(from()); !western {
			return errors.Join(readErr, err)
		}
		if source, err = surveyCSV(path, from, charmap.Windows1252, options); err == nil {
			source.notice("the file is not UTF-8, and was read as Windows-1252; if letters look wrong, save it as UTF-8")
		}
		return err
	})
	return source, err
}

// A meter reports how much of a file has been read, and stops when ctx ends.
type meter struct {
	ctx         context.Context
	file        io.Reader
	progress    Progress
	done, total int64
}

func (m *meter) Read(p []byte) (int, error) {
	if err := m.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.file.Read(p)
	m.done += int64(n)
	m.progress.Report("reading", m.done, m.total)
	return n, err
}

// surveyCSV reads the whole file, for its dialect, its types and its number of rows.
func surveyCSV(path string, fromStart func() io.Reader, e encoding.Encoding, options Options) (*Source, error) {
	f := &csvFile{Source: &Source{Name: path, Unit: "line"}, encoding: e}
	if err := f.readHeader(fromStart); err != nil {
		return nil, err
	}
	given, err := f.givenTypes(options)
	if err != nil {
		return nil, err
	}
	guesses := make([]guess, len(given))
	for i := range guesses {
		guesses[i] = newGuess(given[i], f.separator)
	}
	var totalsLine int64
	err = f.eachRow(fromStart(), func(line int64, cells []cell) error {
		f.Rows++
		for i := range guesses {
			guesses[i].observe(line, cells[i])
		}
		if totalsLine = 0; isOneOf(cells[0].text, "total", "totals", "grand total", "sum") {
			totalsLine = line
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if totalsLine != 0 {
		f.notice("line %d looks like a row of totals, and was imported as a row", totalsLine)
	}
	// A separator at the end of every line is not a column.
	for n := len(guesses) - 1; n > 0 && strings.TrimSpace(f.header[n]) == "" && guesses[n].isEmpty(); n-- {
		f.Columns, guesses = f.Columns[:n], guesses[:n]
	}
	f.noticeRenames(f.header)
	f.parsers, err = f.settle(guesses, f.separator)
	f.Scan = f.scan
	return f.Source, err
}

func (f *csvFile) readHeader(fromStart func() io.Reader) (err error) {
	if f.dialect, err = sniff(decode(fromStart(), f.encoding)); err != nil {
		return fmt.Errorf("%s: %w", f.Name, err)
	}
	if f.header == nil {
		if err := f.eachRow(fromStart(), func(int64, []cell) error { return nil }); err != nil {
			return err
		}
		return fmt.Errorf("%s has no header; put the names of the columns on its first line", f.Name)
	}
	if strings.ContainsRune(strings.Join(f.header, ""), 0) {
		return f.rowError(f.headerLine, errors.New("the header has NUL bytes, so this is not CSV in a known encoding; save it as UTF-8"))
	}
	if f.titled {
		f.notice("the header is on line %d, and the lines above it were skipped", f.headerLine)
	}
	if i := slices.IndexFunc(f.header, func(name string) bool { return isTyped([]byte(name)) }); i >= 0 {
		f.notice("line %d was taken for the header, though %q looks like data", f.headerLine, f.header[i])
	}
	f.nameColumns(f.header)
	return nil
}

// eachRow calls visit for each row below the header, with at least a cell for each column.
func (f *csvFile) eachRow(file io.Reader, visit func(line int64, cells []cell) error) error {
	r := &records{input: decode(file, f.encoding), separator: f.separator, spaced: f.spaced}
	width, lastLine := len(f.header), int64(0)
	for {
		switch err := r.next(); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil && r.line > f.headerLine && len(r.cells) < len(f.Columns):
			return f.cellError(r.line, len(r.cells), err)
		case err != nil:
			return f.rowError(r.line, err)
		case r.line <= f.headerLine:
			lastLine = r.linesRead
			continue
		case isEmpty(r.cells):
			if len(r.cells) > 1 {
				f.notice("rows with nothing but separators were skipped")
			}
			continue
		case len(r.cells) < len(f.Columns) && len(r.cells) < f.namedWidth() || len(r.cells) > width && !isEmpty(r.cells[width:]):
			return f.rowError(r.line, f.widthError(len(r.cells)))
		}
		// In a file of one column, an empty line between rows is how NULL is written.
		for line := lastLine + 1; width == 1 && line < r.line; line++ {
			if err := visit(line, []cell{{}}); err != nil {
				return err
			}
		}
		for len(r.cells) < width {
			r.cells = append(r.cells, cell{})
		}
		if err := visit(r.line, r.cells); err != nil {
			return err
		}
		lastLine = r.linesRead
	}
}

// namedWidth is the width of the header without the separators at its end.
func (f *csvFile) namedWidth() int {
	n := len(f.header)
	for n > 1 && strings.TrimSpace(f.header[n-1]) == "" {
		n--
	}
	return n
}

func (f *csvFile) widthError(cells int) error {
	remedy := "the row may be cut short, or lack a separator for an empty field"
	if cells > len(f.header) {
		remedy = fmt.Sprintf("put quotes around a field that holds %q, and remove any lines above the header", f.separator)
	}
	return fmt.Errorf("the header on line %d has %d fields, and this row has %d; %s", f.headerLine, len(f.header), cells, remedy)
}

func (f *csvFile) scan(visit Visit) error {
	row := make([]value.Value, len(f.parsers))
	err := withFile(f.Name, func(file *os.File, _ int64) error {
		return f.eachRow(file, func(line int64, cells []cell) error {
			for i := range row {
				p, c := &f.parsers[i], &cells[i]
				if len(c.text) == 0 && !c.quoted {
					row[i] = value.Value{}
				} else if !p.parse(&row[i], c.text) {
					return f.cellError(line, i, misfit(f.Columns[i].Name, p.Type, bytes.TrimSpace(c.text)))
				}
			}
			return visit(line, row)
		})
	})
	for i, p := range f.parsers {
		if p.cutNanos {
			f.noticeCutNanos(i)
		}
	}
	return err
}

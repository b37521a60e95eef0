package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type csvFile struct {
	*textFile
	dialect
	// guarded says that the file looks like one for a spreadsheet, with apostrophes against formulas.
	guarded bool
	// allQuoted says that every field is in quotes, even numbers and dates. The file then has only "" for NULL.
	allQuoted bool
}

// surveyCSV reads the whole file to find its dialect, its types and its number of rows. It assumes doubled quotes, and tries other quoting
// styles only if the file can't be read that way.
func surveyCSV(ctx context.Context, in *input, options Options) (*Source, error) {
	f := &csvFile{textFile: newTextFile(in, options)}
	err := f.survey(ctx, doubled)
	retry := func(q quoting, notice string) {
		other := &csvFile{textFile: newTextFile(in, options)}
		other.notice("%s", notice)
		if otherErr := other.survey(ctx, q); otherErr == nil || errors.Is(otherErr, ErrAmbiguous) || errors.Is(otherErr, errNotUTF8) || ctx.Err() != nil {
			f, err = other, otherErr
		}
	}
	if errors.Is(err, errOpenQuote) || errors.Is(err, errAfterQuote) || errors.Is(err, errWidth) || errors.Is(err, errLongRecord) {
		retry(backslashed, `within quotes, \" was read as a quote, and \\ as a backslash`)
	}
	if errors.Is(err, errAfterQuote) && f.separator == '\t' {
		retry(literal, "quotes were kept as part of the text, since they do not enclose whole fields")
	}
	if errors.Is(err, errAfterQuote) {
		retry(lenient, "a field starts with a quote and goes on after the closing one, so its quotes were kept as part of the text")
	}
	return f.Source, err
}

func (f *csvFile) survey(ctx context.Context, q quoting) error {
	f.syntax = f
	if err := f.readHeader(ctx, q); err != nil {
		return err
	}
	given, err := f.givenTypes(f.options)
	if err != nil {
		return err
	}
	positions := make([]int, len(f.header))
	for i := range positions {
		positions[i] = i
	}
	totalsLine, someBare := int64(0), false
	guesses, err := f.guess(ctx, given, f.separator, func(s *parsedChunk) ([]int, error) {
		someBare = someBare || s.someBare
		if first := s.columns[0]; len(s.lines) > 0 {
			totalsLine = 0
			if n := len(first) - 1; n >= 0 && int(first[n].row) == len(s.lines)-1 && isOneOf(s.text(first[n]), "total", "totals", "grand total", "sum") {
				totalsLine = s.line(first[n])
			}
		}
		return positions, nil
	})
	if err != nil {
		return err
	}
	if err := f.findRespellings(ctx, guesses); err != nil {
		return err
	}
	if totalsLine != 0 {
		f.notice("line %d looks like a row of totals, and was imported as a row", totalsLine)
	}
	// A separator at the end of every line is not a column.
	for len(guesses) > f.namedWidth() && guesses[len(guesses)-1].isEmpty() {
		f.Columns, guesses = f.Columns[:len(guesses)-1], guesses[:len(guesses)-1]
	}
	f.noticeRenames(f.header)
	if 2*f.namedWidth() <= len(f.Columns) && f.options.HeaderLine == 0 {
		f.notice("line %d was taken for the header, though it names few columns; if it is a title, pass --header-line", f.headerLine)
	}
	f.parsers, err = f.resolveTypes(guesses, f.separator)
	f.allQuoted = !someBare && !f.options.Text && slices.ContainsFunc(f.parsers, func(p parser) bool { return !p.Kind.Variable() })
	return err
}

func (f *csvFile) readHeader(ctx context.Context, q quoting) (err error) {
	var head []byte
	var mark string
	for _, size := range []int{sampleBytes, row.MaxBytes} {
		if head, mark, err = f.head(ctx, size); err != nil {
			return err
		}
		if f.dialect = sniff(head, q, f.options); len(head) < size || !f.cut || len(f.header) > schema.MaxColumns {
			break
		}
	}
	f.guarded = mark == utf8Mark && f.separator == ',' && strings.Contains(string(head), "\r\n") && !f.options.Text
	switch names := strings.Join(f.header, ""); {
	case f.fault != nil:
		return f.rowError(f.headerLine, f.fault)
	case f.header == nil:
		return fmt.Errorf("%s has no header; put the names of the columns on its first line", f.Name)
	case len(f.header) > schema.MaxColumns:
		return f.rowError(f.headerLine, errManyColumns)
	case f.options.NoHeader:
		f.inventHeader()
		return nil
	case strings.ContainsRune(names, 0):
		return f.rowError(f.headerLine, errNUL)
	case !utf8.ValidString(names):
		return f.rowError(f.headerLine, errNotUTF8)
	case slices.ContainsFunc(f.header, isLongName):
		return f.rowError(f.headerLine, fmt.Errorf("%w; if the line is data, pass --no-header", errLongName))
	}
	f.noticeLayout()
	for i, name := range f.header {
		if f.guarded && render.HasFormulaGuard([]byte(name)) {
			f.header[i] = name[len(render.FormulaGuard):]
		}
	}
	f.nameColumns(f.header)
	return nil
}

// noticeLayout tells the user what was guessed about the header.
func (f *csvFile) noticeLayout() {
	if f.titled {
		f.notice("the header is on line %d, and the lines above it were skipped; if it is not, pass --header-line", cmp.Or(f.upperLine, f.headerLine))
	}
	if f.upperLine != 0 {
		f.notice("lines %d and %d together name the columns; to start the table on one of them, pass --header-line", f.upperLine, f.headerLine)
	}
	if f.aboveWords && f.options.HeaderLine == 0 && looksLikeComment([]byte(f.header[0])) {
		f.notice("line %d was taken for the header, though it starts with #; if it is a comment, pass --header-line", f.headerLine)
	}
	if f.rowNames {
		f.notice("the header is one field short, so the first field of each row was taken for its name")
	}
	if i := slices.IndexFunc(f.header, func(name string) bool { return isTyped([]byte(name)) }); i >= 0 {
		f.notice("line %d was taken for the header, though %q looks like data; if it is, pass --no-header", f.headerLine, f.header[i])
	}
}

// inventHeader numbers the columns, or names them as those of the table that is appended to.
func (f *csvFile) inventHeader() {
	for i := range f.header {
		f.header[i] = fmt.Sprintf("column%d", i+1)
		if table := f.options.existing; table != nil && i < len(table.Columns) {
			f.header[i] = table.Columns[i].Name
		}
	}
	f.nameColumns(f.header)
}

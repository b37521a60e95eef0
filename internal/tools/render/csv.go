package render

import (
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/kivi-engine/kivi"
)

// writeCSV does not use encoding/csv, which can't write the empty string apart from NULL.
func writeCSV(w io.Writer, rows *kivi.Rows, options Options) error {
	columns := rows.Columns()
	// Some readers take a semicolon or a tab for the separator, or a bar if there is no comma.
	special := ",\"\r\n;\t"
	if len(columns) == 1 {
		special += "|"
	}
	var header []byte
	lineEnd := "\n"
	if options.Format == Excel {
		header, lineEnd = []byte("\ufeff"), "\r\n"
	}
	for _, c := range columns {
		header = append(appendField(header, c.Name, special, options), ',')
	}
	if _, err := w.Write(append(header[:len(header)-1], lineEnd...)); err != nil {
		return err
	}
	return writeLines(w, rows, func(line []byte, row kivi.Row) []byte {
		for i, c := range columns {
			if !row.IsNull(i) {
				if text := textOf(row, i, c.Type); c.Type == kivi.String || isNonFinite(text) {
					line = appendField(line, text, special, options)
				} else {
					line = append(line, text...)
				}
			}
			line = append(line, ',')
		}
		return append(line[:len(line)-1], lineEnd...)
	})
}

func appendField(dst []byte, text, special string, options Options) []byte {
	if options.Format == Excel && NeedsFormulaGuard(text) {
		text = FormulaGuard + text
	}
	if options.Terminal {
		text = Escape(text)
	}
	// Some readers trim spaces.
	if text != "" && !strings.ContainsAny(text, special) && strings.TrimSpace(text) == text {
		return append(dst, text...)
	}
	return append(append(append(dst, '"'), strings.ReplaceAll(text, `"`, `""`)...), '"')
}

// FormulaGuard stands before text that a spreadsheet must not compute.
const FormulaGuard = "'"

// NeedsFormulaGuard reports whether a spreadsheet might compute text. Some spreadsheets skip spaces and control characters first, and some
// fold full-width signs. Text that looks guarded needs a guard too, so that removing one always restores the text.
func NeedsFormulaGuard(text string) bool {
	text = strings.TrimLeft(text, FormulaGuard)
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsGraphic(r)
	}))
	return strings.ContainsRune("=+-@＝＋－＠", first) || strings.IndexAny(text, "\t\r") == 0
}

// HasFormulaGuard reports whether text starts with a guard that it needs.
func HasFormulaGuard(text []byte) bool {
	return len(text) > 1 && text[0] == FormulaGuard[0] && NeedsFormulaGuard(string(text[1:]))
}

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
	var header []byte
	lineEnd := "\n"
	if options.Format == Excel {
		header, lineEnd = []byte("\ufeff"), "\r\n"
	}
	for _, c := range columns {
		header = append(appendField(header, c.Name, options), ',')
	}
	if _, err := w.Write(append(header[:len(header)-1], lineEnd...)); err != nil {
		return err
	}
	return writeLines(w, rows, func(line []byte, row kivi.Row) []byte {
		for i, c := range columns {
			if !row.IsNull(i) {
				if text := textOf(row, i, c.Type); c.Type == kivi.String || isNonFinite(text) {
					line = appendField(line, text, options)
				} else {
					line = append(line, text...)
				}
			}
			line = append(line, ',')
		}
		return append(line[:len(line)-1], lineEnd...)
	})
}

func appendField(dst []byte, text string, options Options) []byte {
	if options.Format == Excel && startsFormula(text) {
		text = "'" + text
	}
	if options.Terminal {
		text = Escape(text)
	}
	// Some readers trim spaces, and some take a semicolon or a tab for the separator.
	if text != "" && !strings.ContainsAny(text, ",\"\r\n;\t") && strings.TrimSpace(text) == text {
		return append(dst, text...)
	}
	return append(append(append(dst, '"'), strings.ReplaceAll(text, `"`, `""`)...), '"')
}

// startsFormula reports whether a spreadsheet might compute text. Some skip
// spaces and control characters first, and some fold full-width signs.
func startsFormula(text string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsGraphic(r)
	}))
	return strings.ContainsRune("=+-@＝＋－＠", first) || strings.IndexAny(text, "\t\r") == 0
}

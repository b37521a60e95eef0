package render

import (
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/kivi-engine/kivi"
)

// writeJSONL keeps the order of the columns and every digit of a number.
// JSON has no NaN or infinity, so those are strings.
func writeJSONL(w io.Writer, rows *kivi.Rows) error {
	columns := rows.Columns()
	keys := make([][]byte, len(columns))
	for i, name := range distinctNames(columns) {
		keys[i] = append(appendJSONString(nil, name), ':')
	}
	return writeLines(w, rows, func(line []byte, row kivi.Row) []byte {
		line = append(line, '{')
		for i, c := range columns {
			line = append(line, keys[i]...)
			switch text := textOf(row, i, c.Type); {
			case row.IsNull(i):
				line = append(line, "null"...)
			case c.Type == kivi.Bool || isNumber(c.Type) && !isNonFinite(text):
				line = append(line, text...)
			default:
				line = appendJSONString(line, text)
			}
			line = append(line, ',')
		}
		return append(line[:len(line)-1], "}\n"...)
	})
}

// appendJSONString escapes every control character. Package json leaves those above ASCII in.
func appendJSONString(dst []byte, text string) []byte {
	dst = append(dst, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case isControl(r):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}

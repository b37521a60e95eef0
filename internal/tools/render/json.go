package render

import (
	"io"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// writeJSONL keeps the order of the columns and every digit of a number. JSON has no NaN or infinity, so those are strings.
func writeJSONL(w io.Writer, rows *kivi.Rows) error {
	columns := rows.Columns()
	keys := make([][]byte, len(columns))
	for i, name := range distinctNames(columns) {
		keys[i] = append(value.AppendJSONString(nil, name), ':')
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
				line = value.AppendJSONString(line, text)
			}
			line = append(line, ',')
		}
		return append(line[:len(line)-1], "}\n"...)
	})
}

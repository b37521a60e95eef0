// Package render writes query results, tables and charts for the command line. Start at Write.
//
// Every format streams, in memory that does not grow with the result. A user's text stays text in each format: it can't control a
// terminal, and in a spreadsheet it can't turn into a formula.
package render

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/kivi-engine/kivi"
)

// Format is a way to write a result, by its name on the command line.
type Format string

// The formats.
const (
	// Table lines the columns up for a reader.
	Table Format = "table"
	// CSV has a header. NULL is an empty field, and the empty string is "".
	CSV Format = "csv"
	// Excel is CSV for spreadsheets.
	Excel Format = "excel"
	// JSONL is one JSON object a line.
	JSONL Format = "jsonl"
	// Arrow is an Arrow IPC stream.
	Arrow Format = "arrow"
	// Feather is an Arrow IPC file, which is the stream with a footer that lists its batches.
	Feather Format = "feather"
	// Parquet is a Parquet file, compressed with Snappy.
	Parquet Format = "parquet"
)

// Binary reports whether f is unfit for a terminal.
func (f Format) Binary() bool { return f == Arrow || f == Feather || f == Parquet }

// Options says how a result is written.
type Options struct {
	Format Format
	// Terminal escapes control characters even in CSV, which otherwise keeps every byte.
	Terminal bool
}

// Write reads rows to their end, and writes them to w.
func Write(w io.Writer, rows *kivi.Rows, options Options) (err error) {
	out := bufio.NewWriterSize(w, 64<<10)
	switch options.Format {
	case Table:
		err = writeTable(out, rows)
	case CSV, Excel:
		err = writeCSV(out, rows, options)
	case JSONL:
		err = writeJSONL(out, rows)
	case Arrow:
		err = writeArrow(out, rows)
	case Feather:
		err = writeFeather(out, rows)
	case Parquet:
		err = writeParquet(out, rows)
	default:
		err = fmt.Errorf("%q is not a format", options.Format)
	}
	if err != nil {
		return err
	}
	return out.Flush()
}

// writeLines writes what appendRow makes of each row.
func writeLines(w io.Writer, rows *kivi.Rows, appendRow func([]byte, kivi.Row) []byte) error {
	var line []byte
	for rows.Next() {
		line = appendRow(line[:0], rows.Row())
		if _, err := w.Write(line); err != nil {
			return err
		}
	}
	return rows.Err()
}

// textOf is the text of a value that is not NULL. Bytes are \x and hex.
func textOf(row kivi.Row, i int, t kivi.Type) string {
	if t == kivi.Bytes {
		return fmt.Sprintf(`\x%x`, row.Bytes(i))
	}
	return row.Text(i)
}

func isNumber(t kivi.Type) bool { return t == kivi.Int64 || t == kivi.Float64 || t == kivi.Decimal }

// isNonFinite reports whether the text of a number is NaN or an infinity.
func isNonFinite(text string) bool { return text == "NaN" || strings.HasSuffix(text, "Inf") }

// distinctNames numbers repeated names, for the formats whose readers find a column by its name.
func distinctNames(columns []kivi.Column) []string {
	owner := map[string]int{}
	for i := len(columns) - 1; i >= 0; i-- {
		owner[columns[i].Name] = i + 1
	}
	// suffixes has the last number that was tried for each name.
	names, suffixes := make([]string, len(columns)), map[string]int{}
	for i, c := range columns {
		names[i] = c.Name
		for n := max(suffixes[c.Name], 2); owner[names[i]] != 0 && owner[names[i]] != i+1; n++ {
			names[i], suffixes[c.Name] = fmt.Sprintf("%s_%d", c.Name, n), n
		}
		owner[names[i]] = i + 1
	}
	return names
}

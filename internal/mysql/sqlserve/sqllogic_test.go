//go:build gms_pure_go

package sqlserve

import (
	"cmp"
	"crypto/md5" //nolint:gosec // The format has it.
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// TestSQLLogicTest runs the files of SQLite's sqllogictest that are in the folder sqllogictest of the public data.
func TestSQLLogicTest(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(os.Getenv("KIVI_DATA"), "sqllogictest", "*.test"))
	if check.OK(t, err); len(files) == 0 {
		t.Skip("KIVI_DATA has no sqllogictest")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			check.OK(t, err)
			s := embedded(t)
			for record := range strings.SplitSeq(string(text), "\n\n") {
				runLogicRecord(s.conn, strings.TrimSpace(record))
			}
		})
	}
}

func runLogicRecord(c *conn, record string) {
	head, body, _ := strings.Cut(record, "\n")
	switch words := strings.Fields(head); {
	case head == "statement ok":
		c.do(body)
	case len(words) > 2 && words[0] == "query":
		query, want, _ := strings.Cut(body, "\n----")
		a := c.answer(generated{text: query, ordered: true})
		if got := logicResult(a.rows, words[1], words[2], strings.Contains(want, "hashing")); a.err != nil || got != strings.TrimSpace(want) {
			c.t.Errorf("%s:\n got %s, error %v\nwant %s", query, got, a.err, want)
		}
	case len(words) > 0 && words[0] != "hash-threshold":
		c.t.Fatalf("a record starts with %q", head)
	}
}

// logicResult writes rows as that format does. types has an I for each column whose fraction is cut off.
func logicResult(rows [][]string, types, order string, hashed bool) string {
	for _, row := range rows {
		for i, cell := range row {
			if x, err := strconv.ParseFloat(cell, 64); err == nil && types[i] == 'I' {
				row[i] = strconv.FormatInt(int64(x), 10)
			}
			row[i] = cmp.Or(row[i], "(empty)")
		}
	}
	if order == "rowsort" {
		slices.SortFunc(rows, slices.Compare)
	}
	values := slices.Concat(rows...)
	if order == "valuesort" {
		slices.Sort(values)
	}
	if hashed {
		return fmt.Sprintf("%d values hashing to %x", len(values), md5.Sum([]byte(strings.Join(values, "\n")+"\n"))) //nolint:gosec // The format has it.
	}
	return strings.Join(values, "\n")
}

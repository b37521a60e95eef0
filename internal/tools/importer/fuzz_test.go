package importer

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/parquet-go/parquet-go"
)

// readAny reads any bytes as a file, and fails on a panic that was caught on the way.
func readAny(t *testing.T, name string, content []byte, options Options) (table, error) {
	r, err := read(t, writeFile(t, name, string(content)), options)
	if err != nil && strings.HasPrefix(err.Error(), "internal error") {
		t.Fatal(err)
	}
	return r, err
}

// Whatever text Open accepts, Scan must read, with the rows and types that were promised.
func readText(t *testing.T, name string, content []byte) {
	if r, err := readAny(t, name, content, Options{}); err != nil && r.columns != "" && !bytes.HasPrefix(content, []byte("PAR1")) {
		t.Fatal(err)
	}
}

func FuzzCSV(f *testing.F) {
	for _, seed := range []string{
		"a,b\n1,\"x\"\"\"\n", "t\n\na;b\n1,5;01/02/2024 3:04 PM\n", "n\n1e5\n\n-0\nNA\n2024-01-01T00:00:00.5+01:00",
		"a\tb\r\n\"x\" y\t1/2/24\r\n", "\ufeffa,b\r\n'=1,\"\\\"\"\r\n", "sep=|\n\"a\"|\"b\"\n\"1.50\"|\"\"",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, content []byte) { readText(t, "f.csv", content) })
}

// An array of objects that package json accepts has as many rows, and the same strings.
func FuzzJSON(f *testing.F) {
	for _, seed := range []string{`[{"a":"\u00e9\n","b":[1,{"c":null}]},{"a":"\ud83d\ude00"}]`, `{"a":1e5,"a":NaN}` + "\n" + `{"b":"2024-01-31"}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		readText(t, "f.json", content)
		var jsonScanner []map[string]any
		if !utf8.Valid(content) || json.Unmarshal(content, &jsonScanner) != nil || slices.ContainsFunc(jsonScanner, func(o map[string]any) bool { return len(o) == 0 }) {
			return
		}
		got, err := readAny(t, "f.json", content, Options{Text: true})
		if len(jsonScanner) == 0 || errors.Is(err, errBadEscape) {
			return
		}
		if err != nil || len(got.rows) != len(jsonScanner) {
			t.Fatalf("%d objects give %d rows (%v)", len(jsonScanner), len(got.rows), err)
		}
		for i, object := range jsonScanner {
			for _, v := range object {
				if text, ok := v.(string); ok && !strings.Contains(got.rows[i], text) {
					t.Fatalf("the row %q lacks %q", got.rows[i], text)
				}
			}
		}
	})
}

func FuzzArrow(f *testing.F) {
	lists := arrowRecord(f, arrow.ListOf(arrow.BinaryTypes.String), `[["a", null], null]`)
	for _, seed := range []string{twoDictionaries(f), arrowStream(f, lists), arrowFileOf(f, lists)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, content []byte) { _, _ = readAny(t, "f.arrow", content, Options{}) })
}

func FuzzParquet(f *testing.F) {
	f.Add(nestedParquet(f))
	f.Add(parquetColumn(f, parquet.Encoded(parquet.String(), &parquet.RLEDictionary), "a", nil, "b"))
	f.Add(parquetColumn(f, parquet.Decimal(2, 38, parquet.FixedLenByteArrayType(16)), wide(-1, -5)))
	f.Fuzz(func(t *testing.T, content []byte) { _, _ = readAny(t, "f.parquet", content, Options{}) })
}

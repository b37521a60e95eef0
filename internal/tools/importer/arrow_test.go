package importer

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi/engine"
)

// arrowRecord has the one column v.
func arrowRecord(t testing.TB, kind arrow.DataType, values string) arrow.Record {
	column, _, err := array.FromJSON(memory.DefaultAllocator, kind, strings.NewReader(values), array.WithUseNumber())
	must(t, err)
	return array.NewRecord(arrow.NewSchema([]arrow.Field{{Name: "v", Type: kind, Nullable: true}}, nil), []arrow.Array{column}, -1)
}

func arrowStream(t testing.TB, records ...arrow.Record) string {
	var stream bytes.Buffer
	w := ipc.NewWriter(&stream, ipc.WithSchema(records[0].Schema()))
	for _, r := range records {
		must(t, w.Write(r))
	}
	must(t, w.Close())
	return stream.String()
}

func arrowFileOf(t testing.TB, record arrow.Record, options ...ipc.Option) string {
	file, err := os.Create(filepath.Join(t.TempDir(), "f"))
	must(t, err)
	w, err := ipc.NewFileWriter(file, append(options, ipc.WithSchema(record.Schema()))...)
	must(t, err)
	must(t, w.Write(record))
	must(t, w.Close())
	must(t, file.Close())
	content, err := os.ReadFile(file.Name())
	must(t, err)
	return string(content)
}

var dictionaryOfText = &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: arrow.BinaryTypes.String}

func TestArrowTypes(t *testing.T) {
	for _, c := range []struct {
		kind                       arrow.DataType
		values, name, want, notice string
	}{
		{arrow.FixedWidthTypes.Boolean, `[true, null]`, "bool", "true NULL", ""},
		{arrow.PrimitiveTypes.Int8, `[-128]`, "int64", "-128", ""},
		{arrow.PrimitiveTypes.Uint64, `["1", "18446744073709551615"]`, "string", "1 18446744073709551615", "row 2 does not fit"},
		{arrow.PrimitiveTypes.Float32, `[1.5]`, "float64", "1.5", ""},
		{&arrow.Decimal128Type{Precision: 38, Scale: 2}, `["-123.45"]`, "decimal(18,2)", "-123.45", ""},
		{&arrow.Decimal256Type{Precision: 40, Scale: 2}, `["-1.25"]`, "decimal(18,2)", "-1.25", ""},
		{arrow.BinaryTypes.LargeString, `["é", null]`, "string", "é NULL", ""},
		{arrow.BinaryTypes.StringView, `["longer-than-twelve-bytes"]`, "string", "longer-than-twelve-bytes", ""},
		{dictionaryOfText, `["a", null, "a"]`, "string", "a NULL a", ""},
		{arrow.BinaryTypes.Binary, `["AP8="]`, "bytes", `\x00ff`, ""},
		{arrow.FixedWidthTypes.Date64, `["2001-01-31"]`, "date", "2001-01-31", ""},
		{arrow.FixedWidthTypes.Timestamp_s, `["1969-12-31T23:59:59Z"]`, "timestamp", "1969-12-31T23:59:59Z", ""},
		{arrow.FixedWidthTypes.Timestamp_ns, `["2001-01-31T00:00:00.000001001Z"]`, "timestamp", "2001-01-31T00:00:00.000001Z", "nanoseconds were dropped"},
		{arrow.FixedWidthTypes.Time32ms, `["01:02:03.5"]`, "string", "01:02:03.5", ""},
		{arrow.Null, `[null]`, "string", "NULL", ""},
		{arrow.ListOf(arrow.StructOf(arrow.Field{Name: "n", Type: arrow.PrimitiveTypes.Int32})), `[[{"n": 1}, null], [], null]`, "string", `[{"n":1},null] [] NULL`, "is nested"},
		{arrow.MapOf(arrow.PrimitiveTypes.Int32, arrow.BinaryTypes.String), `[[{"key": 7, "value": "x"}]]`, "string", `{"7":"x"}`, "is nested"},
	} {
		t.Run(c.kind.String(), func(t *testing.T) {
			record := arrowRecord(t, c.kind, c.values)
			for _, content := range []string{arrowStream(t, record), arrowFileOf(t, record), arrowFileOf(t, record, ipc.WithLZ4())} {
				expect(t, writeFile(t, "f", content), Options{}, table{"v " + c.name, strings.Fields(c.want), c.notice})
			}
		})
	}
}

func twoDictionaries(t testing.TB) string {
	return arrowStream(t, arrowRecord(t, dictionaryOfText, `["north", "south", "north"]`), arrowRecord(t, dictionaryOfText, `["east", "north"]`))
}

func TestSecondBatchHasAnotherDictionary(t *testing.T) {
	expect(t, writeFile(t, "f.arrow", twoDictionaries(t)), Options{}, table{"v string", strings.Fields("north south north east north"), ""})
}

func TestArrowCutShortLeavesNoTable(t *testing.T) {
	db, path := openDB(t, engine.Options{}), writeFile(t, "f.arrow", "")
	for _, whole := range []string{twoDictionaries(t), arrowFileOf(t, arrowRecord(t, dictionaryOfText, `["a"]`))} {
		// Every message ends at a multiple of four.
		for length := 4; length < len(whole); length += 4 {
			must(t, os.WriteFile(path, []byte(whole[:length]), 0o600))
			_, err := File(t.Context(), db, path, Options{})
			expectError(t, err, "f.arrow", "cut short")
		}
	}
	expectNoTable(t, db)
}

package importer

import (
	"bytes"
	"encoding/binary"
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// parquetColumn returns a file with the one column v, in row groups of two rows.
func parquetColumn(t testing.TB, node parquet.Node, values ...any) []byte {
	t.Helper()
	var file bytes.Buffer
	w := parquet.NewWriter(&file, parquet.NewSchema("", parquet.Group{"v": parquet.Optional(node)}), parquet.MaxRowsPerRowGroup(2))
	for _, x := range values {
		v := parquet.NullValue().Level(0, 0, 0)
		if x != nil {
			v = parquet.ValueOf(x).Level(0, 1, 0)
		}
		_, err := w.WriteRows([]parquet.Row{{v}})
		must(t, err)
	}
	must(t, w.Close())
	return file.Bytes()
}

func writeParquet(t *testing.T, file []byte) string { return writeFile(t, "f.parquet", string(file)) }

func wide(high, low int64) (b [16]byte) {
	binary.BigEndian.PutUint64(b[:], uint64(high))
	binary.BigEndian.PutUint64(b[8:], uint64(low))
	return b
}

func TestParquetTypes(t *testing.T) {
	sixteenBytes := parquet.Decimal(2, 38, parquet.FixedLenByteArrayType(16))
	for _, c := range []struct {
		node               parquet.Node
		values             []any
		kind, want, notice string
	}{
		{parquet.Leaf(parquet.BooleanType), []any{true, nil, false}, "bool", "true|NULL|false", ""},
		{parquet.Int(8), []any{int32(-128)}, "int64", "-128", ""},
		{parquet.Uint(32), []any{int32(-1)}, "int64", "4294967295", ""},
		{parquet.Uint(64), []any{int64(math.MaxInt64), nil}, "int64", "9223372036854775807|NULL", ""},
		{parquet.Uint(64), []any{int64(1), nil, int64(-1)}, "string", "1|NULL|18446744073709551615", "row 3 does not fit"},
		{parquet.Leaf(parquet.FloatType), []any{float32(1.5)}, "float64", "1.5", ""},
		{parquet.String(), []any{"é", "", nil}, "string", "é||NULL", ""},
		{parquet.Leaf(parquet.ByteArrayType), []any{[]byte{0, 255}}, "bytes", `\x00ff`, ""},
		{parquet.UUID(), []any{wide(1, 2)}, "string", "00000000-0000-0001-0000-000000000002", ""},
		{parquet.Decimal(2, 9, parquet.Int32Type), []any{int32(-5)}, "decimal(18,2)", "-0.05", ""},
		{sixteenBytes, []any{wide(-1, -12345), wide(0, value.MaxDecimal)}, "decimal(18,2)", "-123.45|9999999999999999.99", ""},
		{sixteenBytes, []any{wide(-1, -5), wide(-1, 0)}, "string", "-0.05|-184467440737095516.16", "row 2 does not fit"},
		{parquet.Date(), []any{int32(-1), int32(11353)}, "date", "1969-12-31|2001-01-31", ""},
		{parquet.Time(parquet.Millisecond), []any{int32(3_723_500)}, "string", "01:02:03.5", ""},
		{parquet.Timestamp(parquet.Millisecond), []any{int64(-1)}, "timestamp", "1969-12-31T23:59:59.999Z", ""},
		{parquet.Timestamp(parquet.Microsecond), []any{int64(1)}, "timestamp", "1970-01-01T00:00:00.000001Z", ""},
		{parquet.Timestamp(parquet.Nanosecond), []any{int64(2000)}, "timestamp", "1970-01-01T00:00:00.000002Z", ""},
		{parquet.Timestamp(parquet.Nanosecond), []any{int64(-1)}, "timestamp", "1969-12-31T23:59:59.999999Z", "nanoseconds were dropped"},
		{parquet.Leaf(parquet.Int96Type), []any{deprecated.Int96{1001, 0, 2_440_589}}, "timestamp", "1970-01-02T00:00:00.000001Z", "nanoseconds were dropped"},
		{parquet.IntervalNode(), []any{[12]byte{0: 1, 4: 2, 8: 3}}, "string", "P1M2DT0.003S", ""},
		{parquet.Int(64), nil, "int64", "", ""},
	} {
		t.Run(c.node.Type().String(), func(t *testing.T) {
			want := table{"v " + c.kind, strings.Split(c.want, "|")[:len(c.values)], c.notice}
			expect(t, writeParquet(t, parquetColumn(t, c.node, c.values...)), Options{}, want)
		})
	}
}

func TestParquetGivenTypes(t *testing.T) {
	numbers := writeParquet(t, parquetColumn(t, parquet.Leaf(parquet.DoubleType), 2.0, nil, 1.5))
	expect(t, numbers, Options{Text: true}, table{"v string", []string{"2", "NULL", "1.5"}, ""})
	expect(t, numbers, types(t, "v=decimal(18,2)"), table{"v decimal(18,2)", []string{"2.00", "NULL", "1.50"}, ""})
	_, err := read(t, numbers, types(t, "v=int64"))
	expectError(t, err, `f.parquet row 3, column "v"`, "--type v=float64")

	badText := writeParquet(t, parquetColumn(t, parquet.String(), "\xff", `\x41`))
	_, err = read(t, badText, Options{})
	expectError(t, err, "row 1", "--type v=bytes")
	expect(t, badText, types(t, "v=bytes"), table{"v bytes", []string{`\xff`, `\x5c783431`}, ""})
}

// withFooter returns a file whose footer has been edited.
func withFooter(t *testing.T, file []byte, edit func(*format.FileMetaData)) []byte {
	end := len(file) - 8
	start := end - int(binary.LittleEndian.Uint32(file[end:]))
	var footer format.FileMetaData
	must(t, thrift.Unmarshal(&thrift.CompactProtocol{}, file[start:end], &footer))
	edit(&footer)
	encoded, err := thrift.Marshal(&thrift.CompactProtocol{}, &footer)
	must(t, err)
	return slices.Concat(file[:start], encoded, binary.LittleEndian.AppendUint32(nil, uint32(len(encoded))), []byte("PAR1"))
}

func TestParquetFooterIsChecked(t *testing.T) {
	file := parquetColumn(t, parquet.Int(64), 1, 2, 3, 4)
	for want, edit := range map[string]func(*format.FileMetaData){
		"the footer counts 5 rows": func(m *format.FileMetaData) { m.NumRows++ },
		"fewer rows":               func(m *format.FileMetaData) { m.NumRows++; m.RowGroups[0].NumRows++ },
		"more rows":                func(m *format.FileMetaData) { m.NumRows--; m.RowGroups[0].NumRows-- },
		"LZO":                      func(m *format.FileMetaData) { m.RowGroups[0].Columns[0].MetaData.Codec = format.LZO },
		"different compression":    func(m *format.FileMetaData) { m.RowGroups[1].Columns[0].MetaData.Codec = format.Snappy },
		"damaged":                  func(m *format.FileMetaData) { m.Schema[1].RepetitionType.V = format.Repeated },
	} {
		_, err := read(t, writeParquet(t, withFooter(t, file, edit)), Options{})
		expectError(t, err, "f.parquet", want)
	}
	_, err := read(t, writeParquet(t, file[:len(file)/2]), Options{})
	expectError(t, err, "f.parquet", "cut short")
}

func TestDamagedParquetNeverPanics(t *testing.T) {
	file := parquetColumn(t, parquet.Encoded(parquet.String(), &parquet.RLEDictionary), "a", nil, "b")
	path, refused := writeParquet(t, file), 0
	for i := range file {
		damaged := slices.Clone(file)
		damaged[i] ^= 0x15
		must(t, os.WriteFile(path, damaged, 0o600))
		if got, err := read(t, path, Options{}); err != nil {
			refused++
		} else if len(got.rows) != 3 {
			t.Errorf("damage at byte %d gives the rows %q", i, got.rows)
		}
	}
	if refused == 0 {
		t.Error("no damage was noticed")
	}
}

func TestPublicParquet(t *testing.T) {
	starts := map[string]struct {
		rows  int
		first string
	}{
		"alltypes_dictionary":    {2, `0|true|0|0|0|0|0|0|\x30312f30312f3039|\x30|2009-01-01T00:00:00Z`},
		"alltypes_plain":         {8, `4|true|0|0|0|0|0|0|\x30332f30312f3039|\x30|2009-03-01T00:00:00Z`},
		"binary":                 {12, `\x00 \x01`},
		"byte_array_decimal":     {24, "1.00 2.00"},
		"int32_decimal":          {24, "1.00 2.00"},
		"byte_stream_split.zstd": {300, "1.764052391052246|-1.3065268517353166"},
		"lz4_raw_compressed":     {4, `1593604800|\x616263|42 1593604800|\x646566|7.7`},
		"nulls.snappy":           {8, `{"b_c_int":null} {"b_c_int":null}`},
		"nested_lists.snappy":    {3, `[[["a","b"],["c"]],[null,["d"]]]|1 [[["a","b"],["c","d"]],[null,["e"]]]|1 [[["a","b"],["c","d"],["e"]],[null,["f"]]]|1`},
		"nan_in_stats":           {2, "1 NaN"},
		"rle_boolean_encoding":   {68, "true false NULL true true false false true"},
		"int96_from_spark": {6, "2024-01-01T20:34:56.123456Z 2024-01-01T01:00:00Z 9999-12-31T03:00:00Z " +
			"2024-12-30T23:00:00Z NULL 290000-12-30T23:00:00Z"},
	}
	answered := []string{"delta_binary_packed", "delta_encoding_optional_column"}
	if paths, _ := filepath.Glob(publicData(t, "parquet/*.parquet")); len(paths) != len(starts)+len(answered)+1 {
		t.Errorf("not every one of these files is tested: %q", paths)
	}
	for name, want := range starts {
		got, err := read(t, publicData(t, "parquet/"+name+".parquet"), Options{})
		if err != nil || len(got.rows) != want.rows || !strings.HasPrefix(strings.Join(got.rows, " "), want.first) {
			t.Errorf("%s: got %d rows, %.200s (%v), want %v", name, len(got.rows), strings.Join(got.rows, " "), err, want)
		}
	}
	_, err := read(t, publicData(t, "parquet/hadoop_lz4_compressed.parquet"), Options{})
	expectError(t, err, "LZ4", "retired")
	for _, name := range answered {
		got, err := read(t, publicData(t, "parquet/"+name+".parquet"), Options{})
		must(t, err)
		answer, err := os.ReadFile(publicData(t, "parquet/"+name+"_expect.csv"))
		must(t, err)
		records, err := csv.NewReader(bytes.NewReader(answer)).ReadAll()
		must(t, err)
		same := func(row string, record []string) bool {
			return strings.ReplaceAll(row, "NULL", "") == strings.Join(record, "|")
		}
		if !slices.EqualFunc(got.rows, records[1:], same) {
			t.Errorf("%s differs from its expected values", name)
		}
	}
}

func BenchmarkReadFlights(b *testing.B) {
	for b.Loop() {
		source, err := Open(b.Context(), publicData(b, "flights-3m.parquet"), Options{})
		must(b, err)
		must(b, source.Scan(b.Context(), func(Batch) error { return nil }))
	}
}

func nestedParquet(t testing.TB) []byte {
	type point struct {
		X int64    `parquet:"x"`
		Y *float64 `parquet:"y"`
	}
	type nested struct {
		Tags  []string         `parquet:"tags,list"`
		At    *point           `parquet:"at"`
		Path  []point          `parquet:"path"`
		Names map[int32]string `parquet:"names"`
	}
	var file bytes.Buffer
	must(t, parquet.Write(&file, []nested{{[]string{"a", `"`}, &point{1, new(2.5)}, []point{{2, nil}, {3, nil}}, map[int32]string{7: "x"}}, {}}))
	return file.Bytes()
}

func TestNestedParquetIsJSON(t *testing.T) {
	expect(t, writeParquet(t, nestedParquet(t)), Options{}, table{"tags string, at string, path string, names string", []string{
		`["a","\""]|{"x":1,"y":2.5}|[{"x":2,"y":null},{"x":3,"y":null}]|{"7":"x"}`, `[]|NULL|[]|{}`,
	}, `column "tags" is nested`})
}

func TestLargeValuesMakeShortBatches(t *testing.T) {
	type row struct{ V string }
	var file bytes.Buffer
	must(t, parquet.Write(&file, slices.Repeat([]row{{strings.Repeat("x", 1<<20)}}, 8)))
	source, err := Open(t.Context(), writeParquet(t, file.Bytes()), Options{})
	must(t, err)
	defer source.Close()
	var lengths []int
	must(t, source.Scan(t.Context(), func(b Batch) error {
		lengths = append(lengths, b.Len)
		return nil
	}))
	if !slices.Equal(lengths, []int{2, 2, 2, 2}) {
		t.Errorf("the batches have %v rows of 1 MiB", lengths)
	}
}

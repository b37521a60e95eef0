package importer

import (
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/apache/arrow/go/v17/arrow/memory"
	"github.com/parquet-go/parquet-go"

	"github.com/kivi-engine/kivi"
)

// openCheaply returns the error of opening a file, which may allocate only so much.
func openCheaply(t *testing.T, content string, options Options, mostMiB uint64) error {
	t.Helper()
	path := writeFile(t, "f", content)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	source, err := Open(t.Context(), path, options)
	runtime.ReadMemStats(&after)
	if err == nil {
		source.Close()
	}
	if allocated := (after.TotalAlloc - before.TotalAlloc) >> 20; allocated > mostMiB {
		t.Errorf("opening the file allocated %d MiB", allocated)
	}
	return err
}

func TestHugeRecordsAreRefusedCheaply(t *testing.T) {
	const many = 4_000_000
	for cause, content := range map[string]string{
		"this row has 4000001":   "a,b\n" + strings.Repeat("1,", many) + "1\n",
		"more than 4096 columns": strings.Repeat("a,", many) + "a\n",
		"longer than 1024 bytes": `{"` + strings.Repeat("k", many) + `":1}`,
		"more than 10000 deep":   `{"a":` + strings.Repeat("[", many) + strings.Repeat("]", many) + "}",
		"pass --no-header":       strings.Repeat("a", many/2) + ",b\n1,2\n",
	} {
		t.Run(cause, func(t *testing.T) { expectError(t, openCheaply(t, content, Options{}, 100), cause) })
	}
	must(t, openCheaply(t, "a,b\n1,2"+strings.Repeat(",", 2*many)+"\n", Options{}, 100))
}

func TestFirstRowLongerThanTheSample(t *testing.T) {
	long := strings.Repeat("x", 2*sampleBytes)
	expect(t, writeFile(t, "f.csv", long+",1\n"), Options{NoHeader: true}, table{"column1 string, column2 int64", []string{long + "|1"}, ""})
}

// scanInSmallBatches visits each row of a file, none of whose batches may be large.
func scanInSmallBatches(t *testing.T, content string, visit func(b Batch, at, row int)) (rows int) {
	t.Helper()
	source, err := Open(t.Context(), writeFile(t, "f", content), Options{})
	must(t, err)
	defer source.Close()
	must(t, source.Scan(t.Context(), func(b Batch) error {
		if size := b.Size(); size > 16<<20 {
			return fmt.Errorf("a batch has %d MiB", size>>20)
		}
		for at := range b.Len {
			visit(b, at, rows+at)
		}
		rows += b.Len
		return nil
	}))
	return rows
}

func TestShortRowsUnderAWideHeader(t *testing.T) {
	const width, rows = 1000, 5000
	var content strings.Builder
	content.WriteString("a,b" + strings.Repeat(",", width) + "\n0,0" + strings.Repeat(",7", width) + "\n")
	for row := 1; row < rows; row++ {
		fmt.Fprintf(&content, "%d,%d\n", row, -row)
	}
	read := scanInSmallBatches(t, content.String(), func(b Batch, at, row int) {
		if b.Columns[1].Int(at) != int64(-row) || b.Columns[width].IsNull(at) != (row > 0) || b.Lines[at] != int64(row+2) {
			t.Fatalf("row %d is wrong", row)
		}
	})
	if read != rows {
		t.Errorf("got %d rows", read)
	}
}

func TestObjectsWithOneOfManyKeys(t *testing.T) {
	const keys, rows = 1000, 5000
	var content strings.Builder
	for row := range rows {
		fmt.Fprintf(&content, "{\"k%d\":%d}\n", row%keys, row)
	}
	read := scanInSmallBatches(t, content.String(), func(b Batch, at, row int) {
		if b.Columns[row%keys].Int(at) != int64(row) || !b.Columns[(row+1)%keys].IsNull(at) {
			t.Fatalf("row %d is wrong", row)
		}
	})
	if read != rows {
		t.Errorf("got %d rows", read)
	}
}

func parquetOf[Row any](t *testing.T, rows []Row, options ...parquet.WriterOption) string {
	var file bytes.Buffer
	must(t, parquet.Write(&file, rows, append(options, parquet.Compression(&parquet.Zstd))...))
	return file.String()
}

func TestDictionaryOfLongStrings(t *testing.T) {
	const short, rows = 100, 140
	long := strings.Repeat("y", 1<<20)
	type row struct {
		V string `parquet:"v,dict"`
	}
	indexes := array.NewInt8Builder(memory.DefaultAllocator)
	indexes.AppendValues(slices.Concat(make([]int8, short), slices.Repeat([]int8{1}, rows-short)), nil)
	words := arrowRecord(t, arrow.BinaryTypes.String, `["", "`+long+`"]`).Column(0)
	column := array.NewDictionaryArray(dictionaryOfText, indexes.NewArray(), words)
	for _, content := range []string{
		parquetOf(t, slices.Concat(make([]row, short), slices.Repeat([]row{{long}}, rows-short))),
		arrowStream(t, array.NewRecord(arrow.NewSchema([]arrow.Field{{Name: "v", Type: dictionaryOfText}}, nil), []arrow.Array{column}, -1)),
	} {
		total := 0
		scanInSmallBatches(t, content, func(b Batch, at, _ int) { total += len(b.Columns[0].Bytes(at)) })
		if total != (rows-short)*len(long) {
			t.Errorf("the strings have %d bytes", total)
		}
	}
}

func TestPartsThatBreakTheBudgetAreRefused(t *testing.T) {
	const rows = 2 << 20
	zeros := array.NewInt64Builder(memory.DefaultAllocator)
	zeros.AppendValues(make([]int64, rows), nil)
	record := array.NewRecord(arrow.NewSchema([]arrow.Field{{Name: "v", Type: arrow.PrimitiveTypes.Int64}}, nil), []arrow.Array{zeros.NewArray()}, -1)
	for _, c := range []struct{ part, content string }{
		{"a batch", arrowFileOf(t, record, ipc.WithZstd())},
		{"a batch", arrowFileOf(t, record)},
		{"a batch", arrowStream(t, record)},
		{"a page", parquetOf(t, make([]struct{ V int64 }, rows), parquet.PageBufferSize(16*rows))},
		{"the footer", parquetOf(t, make([]struct{ V int64 }, 3000), parquet.MaxRowsPerRowGroup(1))},
	} {
		err := openCheaply(t, c.content, Options{MemoryBytes: 2 << 20}, 12)
		if expectError(t, err, c.part+" takes more than 1.0 MiB", "--memory"); !errors.Is(err, kivi.ErrTooLarge) {
			t.Errorf("%v is not ErrTooLarge", err)
		}
		must(t, openCheaply(t, c.content, Options{}, 200))
	}
}

func TestWideParquetIsReadInColumnGroups(t *testing.T) {
	type row struct {
		A int64
		B *string
		C []int32
		D float64
		E string `parquet:",dict"`
		F bool
	}
	rows := make([]row, 5000)
	for i := range rows {
		if rows[i] = (row{A: int64(i), C: make([]int32, i%3), D: float64(i) / 4, E: fmt.Sprint(i % 5), F: i%2 == 0}); i%7 > 0 {
			rows[i].B = new(fmt.Sprint("b", i))
		}
	}
	path := writeFile(t, "f", parquetOf(t, rows, parquet.MaxRowsPerRowGroup(2000)))
	whole, err := read(t, path, Options{})
	must(t, err)
	small := Options{MemoryBytes: 128 << 10}
	expect(t, path, small, whole)

	t.Setenv("TMPDIR", path)
	t.Setenv("TMP", path)
	if _, err := read(t, path, small); err == nil {
		t.Error("no column group went to the temporary directory")
	}
}

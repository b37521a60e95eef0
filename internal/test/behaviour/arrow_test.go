package behaviour

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// A record's offsets end at 2 GiB, and a message between nodes at 1 GiB, so no batch may be bounded by its rows alone.
func TestRecordsOfLongValuesStaySmall(t *testing.T) {
	const count, mostBytes = 100, 6 << 20
	long := strings.Repeat("x", 100<<10)
	everywhere(t, standard, func(d *deployment) {
		inspect := func(rows *kivi.Rows, err error) {
			d.Helper()
			check.OK(d, err)
			records, total := rows.Arrow(), 0
			defer records.Release()
			for records.Next() {
				size := len(records.Record().Column(1).(*array.String).ValueBytes())
				if total += size; size > mostBytes {
					d.Fatalf("a record has %d MiB of text", size>>20)
				}
			}
			check.OK(d, records.Err())
			check.Equal(d, total, count*len(long))
		}
		columns := []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "text", Type: kivi.String}, {Name: "n", Type: kivi.Int64}}
		check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: "t", Columns: columns, Key: []string{"id"}, Indexes: []kivi.Index{{Name: "by_n", Columns: []string{"n"}}}}))
		tx := d.begin()
		for id := range count {
			// The index has short rows first, by which its scan sizes its steps.
			check.OK(d, errors.Join(tx.Put("t", 3*id, long, count-id), tx.Put("t", 3*id+1, "", 0), tx.Put("t", 3*id+2, "", 0)))
		}
		for range 2 {
			for _, keys := range []kivi.Range{{}, {Reverse: true}, {Index: "by_n"}} {
				inspect(tx.Scan("t", keys))
			}
			inspect(tx.Query("SELECT id, ? FROM t WHERE n > 0", long))
			inspect(tx.Query("SELECT id, text FROM t ORDER BY n"))
			check.OK(d, tx.Commit())
			tx = d.begin()
		}
		check.OK(d, tx.Commit())
	})
}

// Arrow's own reader of Parquet ends so.
func TestEOFIsTheEndOfALoad(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		load := func(end error) (int64, error) {
			return d.CreateTableFrom(d.ctx, loadSchema, watchedRecords{d.records(loadFields, idsJSON(0, 3, 1)), func() error { return end }})
		}
		_, err := load(fmt.Errorf("reading a page: %w", io.EOF))
		check.Is(d, err, io.EOF)
		rows, err := load(io.EOF)
		check.OK(d, err)
		check.Equal(d, rows, 3)
	})
}

func TestASliceOfARecordLoadsOnlyItsRows(t *testing.T) {
	number, text := arrow.PrimitiveTypes.Int64, arrow.BinaryTypes.String
	fields := []arrow.Field{
		{Name: "n", Type: number}, {Name: "at", Type: arrow.FixedWidthTypes.Timestamp_us}, {Name: "ok", Type: arrow.FixedWidthTypes.Boolean},
		{Name: "text", Type: text}, {Name: "viewed", Type: arrow.BinaryTypes.StringView}, {Name: "price", Type: &arrow.Decimal128Type{Precision: 5}},
		{Name: "coded", Type: &arrow.DictionaryType{IndexType: number, ValueType: text}}, {Name: "runs", Type: arrow.RunEndEncodedOf(number, text)},
		{Name: "list", Type: arrow.ListOf(number)}, {Name: "pair", Type: arrow.FixedSizeListOf(2, number)}, {Name: "map", Type: arrow.MapOf(text, number)},
		{Name: "fields", Type: arrow.StructOf(arrow.Field{Name: "n", Type: number})},
		{Name: "sparse", Type: arrow.SparseUnionOf([]arrow.Field{{Name: "n", Type: number}}, []arrow.UnionTypeCode{0})},
		{Name: "dense", Type: arrow.DenseUnionOf([]arrow.Field{{Name: "n", Type: number}}, []arrow.UnionTypeCode{0})},
	}
	var objects []string
	for n := range 12 {
		objects = append(objects, fmt.Sprintf(`{"n": %d, "at": %[1]d, "ok": %[2]t, "text": %[3]s, "viewed": %[3]s, "price": "%[1]d", "coded": %[3]s, "runs": "%[4]d",
			"list": [%[1]d], "pair": [0, %[1]d], "map": [{"key": "k", "value": %[1]d}], "fields": {"n": %[1]d}, "sparse": [0, %[1]d], "dense": [0, %[1]d]}`,
			n, n%2 == 0, []string{"null", `"a"`, `"bc"`}[n%3], n/2))
	}
	s := kivi.Schema{Columns: []kivi.Column{{Name: "n", Type: kivi.Int64}, {Name: "at", Type: kivi.Timestamp}, {Name: "ok", Type: kivi.Bool}}}
	for _, f := range fields[len(s.Columns):] {
		s.Columns = append(s.Columns, kivi.Column{Name: f.Name, Type: kivi.String})
	}
	everywhere(t, tiny, func(d *deployment) {
		source := d.records(fields, "["+strings.Join(objects, ",")+"]")
		check.Equal(d, source.Next(), true)
		for name, record := range map[string]arrow.Record{"whole": source.Record(), "slice": source.Record().NewSlice(5, 11)} {
			records, err := array.NewRecordReader(record.Schema(), []arrow.Record{record})
			check.OK(d, err)
			s.Name = name
			_, err = d.CreateTableFrom(d.ctx, s, records)
			check.OK(d, err)
		}
		check.Equal(d, d.query("SELECT * FROM slice"), d.query("SELECT * FROM whole")[5:11])
	})
}

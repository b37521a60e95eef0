package behaviour

import (
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/check"
	"github.com/kivi-engine/kivi/internal/setup"
)

func TestAMillionRowsAreLoadedIndexedAndDroppedIn64MiB(t *testing.T) {
	t.Parallel()
	const rows, batchRows = 1_000_000, 50_000
	d := deploy(t, embedded, func(s *setup.Settings) { s.MemoryBytes = 64 << 20 })
	fields := arrow.NewSchema([]arrow.Field{{Name: "n", Type: arrow.PrimitiveTypes.Int64}}, nil)
	builder := array.NewRecordBuilder(memory.DefaultAllocator, fields)
	var batches []arrow.Record
	for i := range int64(rows) {
		// Each number below rows comes once.
		if builder.Field(0).(*array.Int64Builder).Append(i * 7919 % rows); (i+1)%batchRows == 0 {
			batches = append(batches, builder.NewRecord())
		}
	}
	records, err := array.NewRecordReader(fields, batches)
	check.OK(t, err)
	loaded, err := d.CreateTableFrom(d.ctx, kivi.Schema{Name: "t", Columns: []kivi.Column{{Name: "n", Type: kivi.Int64}}}, records)
	check.OK(t, err)
	check.Equal(t, loaded, rows)

	check.OK(t, d.CreateIndex(d.ctx, "t", byN))
	check.Equal(t, d.scan("t", kivi.Range{Index: "by_n", From: []any{rows - 2}}), ints(1, rows-2, rows-1))
	d.verify()

	check.OK(t, d.DropTable(d.ctx, "t"))
	check.OK(t, d.Compact(d.ctx))
	check.Equal(t, d.size(".seg"), 0)
}

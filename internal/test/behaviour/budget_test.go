package behaviour

import (
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAMillionRowsAreLoadedIndexedAndDroppedIn64MiB(t *testing.T) {
	t.Parallel()
	const rows, batchRows = 1_000_000, 50_000
	d := deploy(t, embedded, func(s *config.Settings) { s.MemoryBytes = 64 << 20 })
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

func TestAGigabyteIsWrittenInOneTransactionIn64MiB(t *testing.T) {
	skipIfShort(t)
	const rows, rowBytes = 100_000, 10_000
	d := deploy(t, embedded, func(s *config.Settings) { s.MemoryBytes = 64 << 20 })
	check.OK(t, d.CreateTable(d.ctx, kivi.Schema{Name: "t", Key: []string{"id"}, Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "s", Type: kivi.String}}}))
	padding := strings.Repeat("x", rowBytes-6)
	d.update(func(tx *kivi.Txn) (err error) {
		for id := 0; id < rows && err == nil; id++ {
			err = tx.Put("t", id, fmt.Sprintf("%06d%s", id, padding))
		}
		return err
	})
	check.Equal(t, d.query("SELECT count(*), sum(length(s)) FROM t WHERE CAST(substr(s, 1, 6) AS INT) = id"), ints(2, rows, rows*rowBytes))
}

package testbed

import (
	"context"
	"fmt"
	"iter"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi"
)

// fillRows is the rows of each transaction of a load.
const fillRows = 1 << 16

// A Cell is an integer or a text, as its column says.
type Cell struct {
	Int  int64
	Text string
}

// Fill creates a table of Int64 and String columns, loads it, and then builds its indexes. It keeps no row.
func Fill(ctx context.Context, db *kivi.DB, schema kivi.Schema, rows iter.Seq[[]Cell]) error {
	indexes := schema.Indexes
	schema.Indexes = nil
	// If the call were cancelled, the table might still appear after the cleanup has dropped the others.
	creating, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTime)
	defer cancel()
	err := db.CreateTable(creating, schema)
	if err == nil {
		err = load(ctx, db, schema, rows)
	}
	for i := 0; i < len(indexes) && err == nil; i++ {
		err = db.CreateIndex(ctx, schema.Name, indexes[i])
	}
	if err != nil {
		return fmt.Errorf("loading %s: %w", schema.Name, err)
	}
	return nil
}

func load(ctx context.Context, db *kivi.DB, schema kivi.Schema, rows iter.Seq[[]Cell]) error {
	fields := make([]arrow.Field, len(schema.Columns))
	for i, c := range schema.Columns {
		if fields[i] = (arrow.Field{Name: c.Name, Type: arrow.PrimitiveTypes.Int64}); c.Type == kivi.String {
			fields[i].Type = arrow.BinaryTypes.String
		}
	}
	builder := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema(fields, nil))
	defer builder.Release()
	flush := func() error {
		record := builder.NewRecord()
		defer record.Release()
		records, err := array.NewRecordReader(record.Schema(), []arrow.Record{record})
		if err != nil {
			return err
		}
		defer records.Release()
		_, err = db.Load(ctx, schema.Name, records)
		return err
	}
	for row := range rows {
		for i, cell := range row {
			switch column := builder.Field(i).(type) {
			case *array.Int64Builder:
				column.Append(cell.Int)
			case *array.StringBuilder:
				column.Append(cell.Text)
			}
		}
		if builder.Field(0).Len() == fillRows {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

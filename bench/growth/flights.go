//go:build linux

package main

import (
	"context"
	"io"
	"math/rand/v2"
	"time"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

var flightsSchema = kivi.Schema{Name: "flights", Columns: []kivi.Column{
	{Name: "date", Type: kivi.Timestamp}, {Name: "delay", Type: kivi.Int64}, {Name: "distance", Type: kivi.Int64},
	{Name: "origin", Type: kivi.String}, {Name: "destination", Type: kivi.String},
}}

// makeFlights fills a table that is shaped like the public file.
func makeFlights(ctx context.Context, db *kivi.DB, rows int) error {
	const loadRows, flightsPerMinute = 1 << 20, 11
	fields := arrow.NewSchema([]arrow.Field{
		{Name: "date", Type: arrow.FixedWidthTypes.Timestamp_s}, {Name: "delay", Type: arrow.PrimitiveTypes.Int64},
		{Name: "distance", Type: arrow.PrimitiveTypes.Int64}, {Name: "origin", Type: arrow.BinaryTypes.String}, {Name: "destination", Type: arrow.BinaryTypes.String},
	}, nil)
	b, random := array.NewRecordBuilder(memory.DefaultAllocator, fields), rand.New(rand.NewPCG(1, 1))
	airport := func() string { return string([]byte{'A' + byte(random.IntN(15)), 'A' + byte(random.IntN(15)), 'X'}) }
	start := time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC).Unix()
	err := db.CreateTable(ctx, flightsSchema)
	for from := 0; from < rows && err == nil; from += loadRows {
		for i := from; i < min(from+loadRows, rows); i++ {
			b.Field(0).(*array.TimestampBuilder).Append(arrow.Timestamp(start + int64(i/flightsPerMinute*60)))
			b.Field(1).(*array.Int64Builder).Append(random.Int64N(200) - 30)
			b.Field(2).(*array.Int64Builder).Append(random.Int64N(2500))
			b.Field(3).(*array.StringBuilder).Append(airport())
			b.Field(4).(*array.StringBuilder).Append(airport())
		}
		var records array.RecordReader
		if records, err = array.NewRecordReader(fields, []arrow.Record{b.NewRecord()}); err == nil {
			_, err = db.Load(ctx, flightsSchema.Name, records)
		}
	}
	return err
}

// export writes the first rows to a file.
func export(ctx context.Context, db *kivi.DB, count int, format render.Format, file string) error {
	return db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Scan(flightsSchema.Name, kivi.Range{Limit: count})
		if err != nil {
			return err
		}
		return render.ToFile(file, func(w io.Writer) error { return render.Write(w, rows, render.Options{Format: format}) })
	})
}

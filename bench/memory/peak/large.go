//go:build linux

package peak

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"
	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
)

const (
	callers    = 12
	largeBytes = 30_000_000
)

// LargeCall is what one of the callers does with a large value.
type LargeCall struct {
	Name string
	run  func(ctx context.Context, db *kivi.DB, id int, data []byte) error
}

// LargeCalls starts with the three that write.
var LargeCalls = []LargeCall{
	{"put", putLarge}, {"replace", putLarge}, {"put halves", putHalf}, {"get", getLarge}, {"scan", scanLarge}, {"parameter", queryLarge}, {"load", loadLarge},
}

func putLarge(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	return db.Update(ctx, func(tx *kivi.Txn) error { return tx.Put("t", id, id, data) })
}

// putHalf writes a row that is just small enough to go through the log.
func putHalf(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	return putLarge(ctx, db, callers+id, data[:len(data)/2])
}

var errWrongRow = errors.New("a large row has changed")

func getLarge(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	return db.View(ctx, func(tx *kivi.Txn) error {
		row, err := tx.Get("t", id)
		if err == nil && !bytes.Equal(row.Bytes(2), data) {
			return errWrongRow
		}
		return err
	})
}

func scanLarge(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	return db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Scan("t", kivi.Range{From: []any{id}, To: []any{id + 2}})
		if err != nil {
			return err
		}
		count := 0
		for ; rows.Next(); count++ {
			if !bytes.HasPrefix(data, rows.Row().Bytes(2)) {
				return errWrongRow
			}
		}
		if rows.Err() == nil && count != 2 {
			return fmt.Errorf("a scan gave %d rows", count)
		}
		return rows.Err()
	})
}

func queryLarge(ctx context.Context, db *kivi.DB, _ int, data []byte) error {
	return readonly.Query(ctx, db, func(kivi.Row) error {
		return errors.New("a query found a row that is not there")
	}, "SELECT id FROM t WHERE id < 0 AND data = ?", data)
}

func loadLarge(ctx context.Context, db *kivi.DB, id int, data []byte) error {
	columns := arrow.NewSchema([]arrow.Field{
		{Name: "id", Type: arrow.PrimitiveTypes.Int64}, {Name: "n", Type: arrow.PrimitiveTypes.Int64}, {Name: "data", Type: arrow.BinaryTypes.Binary},
	}, nil)
	b := array.NewRecordBuilder(memory.DefaultAllocator, columns)
	for at := 0; at < len(data); at += RowBytes {
		b.Field(0).(*array.Int64Builder).Append(int64((id+1)*largeBytes + at))
		b.Field(1).(*array.Int64Builder).Append(0)
		b.Field(2).(*array.BinaryBuilder).Append(data[at : at+RowBytes])
	}
	records, err := array.NewRecordReader(columns, []arrow.Record{b.NewRecord()})
	if err == nil {
		_, err = db.Load(ctx, "t", records)
	}
	return err
}

// LargeValue returns the data for a LargeCall.
func LargeValue() []byte {
	data := make([]byte, largeBytes)
	_, _ = Noise.Read(data)
	return data
}

// AtOnce has all the callers make the call, spread over some databases.
func (c LargeCall) AtOnce(ctx context.Context, data []byte, dbs ...*kivi.DB) error {
	var calls errgroup.Group
	for id := range callers {
		calls.Go(func() error { return c.run(ctx, dbs[id%len(dbs)], id, data) })
	}
	return calls.Wait()
}

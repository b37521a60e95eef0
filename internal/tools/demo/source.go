package demo

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/tools/importer"
)

// orders makes up a year of orders, the same on every run.
func orders(count int64) *importer.Source {
	columns := []kivi.Column{
		{Name: "placed", Type: kivi.Timestamp},
		{Name: "region", Type: kivi.String},
		{Name: "amount", Type: kivi.Decimal, Scale: 2},
		{Name: "quantity", Type: kivi.Int64},
		{Name: "discount", Type: kivi.Float64},
		{Name: "paid", Type: kivi.Bool},
	}
	var regions []value.Value
	for name := range strings.FieldsSeq("north south east west central") {
		regions = append(regions, value.OfString(name))
	}
	start, year := time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC), 365*24*time.Hour
	source := &importer.Source{Name: "orders", Table: "orders", Unit: "row", Columns: columns, Rows: count}
	source.Scan = func(_ context.Context, visit func(importer.Batch) error) error {
		random := rand.New(rand.NewPCG(1, 2))
		row, b := make([]value.Value, len(columns)), vector.NewBatch(source.BatchColumns())
		for n := range count {
			placed := start.Add(year / time.Duration(count) * time.Duration(n)).Truncate(time.Second)
			region, quantity := min(random.IntN(len(regions)), random.IntN(len(regions))), 1+random.Int64N(12)
			row[0] = value.Value{Type: importer.ValueType(columns[0]), Int: placed.UnixMicro()}
			row[1] = regions[region]
			row[2] = value.Value{Type: importer.ValueType(columns[2]), Int: quantity * (199 + random.Int64N(int64(4000+500*region)))}
			row[3] = value.OfInt(quantity)
			if row[4] = (value.Value{}); random.IntN(4) == 0 {
				row[4] = value.OfFloat(float64(1+random.IntN(6)) / 20)
			}
			row[5] = value.OfBool(random.IntN(10) > 0)
			for i, v := range row {
				b.Columns[i].Append(v)
			}
			if b.Len++; b.Len == vector.LoadRows || n+1 == count {
				if err := visit(importer.Batch{Batch: b}); err != nil {
					return err
				}
				b = vector.NewBatch(source.BatchColumns())
			}
		}
		return nil
	}
	return source
}

// numbered puts a row number, from 1, before the columns of source. Each scan leaves in seen a digest of the rows as they were before the
// database got them.
func numbered(source *importer.Source, seen *digest) *importer.Source {
	name := "row_id"
	for slices.ContainsFunc(source.Columns, func(c kivi.Column) bool { return strings.EqualFold(c.Name, name) }) {
		name += "_"
	}
	keyed := *source
	keyed.Columns = append([]kivi.Column{{Name: name, Type: kivi.Int64}}, source.Columns...)
	keyed.Scan = func(ctx context.Context, visit func(importer.Batch) error) error {
		*seen = *newDigest(len(keyed.Columns))
		row := make([]value.Value, len(keyed.Columns))
		return source.Scan(ctx, func(b importer.Batch) error {
			numbers := vector.WithCapacity(value.Type{Kind: value.Int64}, b.Len)
			for r := range b.Len {
				row[0] = value.OfInt(seen.rows + 1)
				for i := range b.Columns {
					row[1+i] = b.Columns[i].Value(r)
				}
				numbers.Append(row[0])
				seen.add(row)
			}
			b.Batch = &vector.Batch{Len: b.Len, Columns: append([]vector.Vector{numbers}, b.Columns...)}
			return visit(b)
		})
	}
	return &keyed
}

package row

import (
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// Every value of a row that passes the check can be read, and written to a row with the same values.
func FuzzRow(f *testing.F) {
	var columns []schema.Column
	for i, kind := range []value.Kind{value.String, value.Bool, value.Int64, value.Bytes, value.Float64, value.Decimal, value.Date, value.Timestamp, value.String} {
		columns = append(columns, schema.Column{Name: fmt.Sprint("c", i), Type: value.Type{Kind: kind}})
	}
	table, err := schema.New("t", columns, []string{"c0", "c2"})
	check.OK(f, err)
	format := NewFormat(table)
	build := func(column func(int) value.Value) []byte {
		data := format.Start(nil, 0)
		for i := range columns {
			data = format.Set(data, i, column(i))
		}
		return data
	}
	for null := 3; null < len(columns); null++ {
		data := build(func(i int) (v value.Value) {
			if i != null {
				v = value.Value{Type: columns[i].Type, Int: 1, Data: []byte("a\x00b")}
			}
			return v
		})
		f.Add(format.AppendKey(nil, data), data)
	}
	f.Fuzz(func(t *testing.T, k, data []byte) {
		asWrite := format.CheckWrite(k, data)
		if format.Check(data) != nil {
			check.Equal(t, asWrite == nil && len(data) > 0, false)
			return
		}
		again := build(func(i int) value.Value { return format.Value(data, i) })
		check.OK(t, format.Check(again))
		for i := range columns {
			check.Equal(t, format.Value(again, i).String(), format.Value(data, i).String())
		}
		if asWrite == nil {
			check.Equal(t, format.AppendKey(nil, again), k)
		}
	})
}

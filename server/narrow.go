package server

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// narrowDecimals turns the wide decimals of a result into decimals of 18 digits, for a client of the first release.
func narrowDecimals(columns []schema.Column, stream vector.Stream) ([]schema.Column, vector.Stream) {
	if !slices.ContainsFunc(columns, func(c schema.Column) bool { return c.Type.Kind == value.WideDecimal }) {
		return columns, stream
	}
	columns = slices.Clone(columns)
	for i, c := range columns {
		if c.Type.Kind == value.WideDecimal {
			columns[i].Type = value.Type{Kind: value.Decimal, Scale: min(c.Type.Scale, value.DecimalDigits)}
		}
	}
	return columns, narrowed{stream, columns}
}

// narrowed is a stream whose wide decimals take the types of some columns. It fails on one that would lose a digit.
type narrowed struct {
	vector.Stream
	columns []schema.Column
}

func (n narrowed) Next() (*vector.Batch, error) {
	b, err := n.Stream.Next()
	if b == nil || err != nil {
		return nil, err
	}
	b = &vector.Batch{Len: b.Len, Live: b.Live, Columns: slices.Clone(b.Columns)}
	for i, c := range n.columns {
		wide := &b.Columns[i]
		if wide.Type.Kind != value.WideDecimal {
			continue
		}
		short := vector.WithCapacity(c.Type, b.Len)
		for row := range b.Len {
			var v value.Value
			if b.Live == nil || b.Live.Has(row) {
				if v, err = value.From(c.Type, wide.Value(row)); err != nil {
					return nil, fmt.Errorf("overflow in %.200s: %s does not fit the type %s; CAST it to DOUBLE, or use a newer client",
						c.Name, wide.Value(row), c.Type)
				}
			}
			short.Append(v)
		}
		*wide = short
	}
	return b, nil
}

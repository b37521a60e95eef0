package aggregate

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// separator returns the separator of string_agg. If it is NULL, so is the result.
func separator(c Call) (value.Value, error) {
	if len(c.Args) == 1 {
		return value.OfString(","), nil
	}
	return c.constant(1, "separator", stringType)
}

func checkConcat(c Call) (value.Type, error) {
	_, err := separator(c)
	return stringType, err
}

func planConcat(c Call) ([]state, finisher, error) {
	between, _ := separator(c)
	text, err := expr.Cast(c.Args[0], stringType)
	if err != nil {
		return nil, nil, err
	}
	ordered := len(c.Order) > 0
	return listState(text, c.Order), func(c *call, sources []accumulator, from, to int) (vector.Vector, error) {
		v := vector.WithCapacity(stringType, to-from)
		for _, list := range sources[0].(*lists).groups[from:to] {
			offsets := records(list)
			switch {
			case len(offsets) == 0 || between.IsNull():
				v.Append(value.Value{})
				continue
			case int64(len(v.Data)+len(list))+int64(len(offsets))*int64(len(between.Data)) > mostListBytes:
				return v, fmt.Errorf("%.200s: %w", c.text, errLongList)
			case ordered:
				slices.SortFunc(offsets, func(a, b uint32) int {
					keyA, _, _ := record(list, a)
					keyB, _, _ := record(list, b)
					return cmp.Or(bytes.Compare(keyA, keyB), cmp.Compare(a, b))
				})
			}
			for i, at := range offsets {
				if i > 0 {
					v.Data = append(v.Data, between.Data...)
				}
				_, data, _ := record(list, at)
				v.Data = append(v.Data, data...)
			}
			v.AppendBytes(nil) // This ends the entry.
		}
		return v, nil
	}, nil
}

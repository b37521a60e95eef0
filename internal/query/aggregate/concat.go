package aggregate

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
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
	return listState("concat", text, c.Order, &unpackConcat), func(c *call, sources []accumulator, from, to int) (vector.Vector, error) {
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

// unpackConcat gives the sort key of each record, its number, which breaks ties, and its text.
var unpackConcat = unpacking{
	types: []value.Type{bytesType, intType, stringType}, sortedBy: 2,
	unpack: func(to, state []vector.Vector, row int, first int64) {
		list := state[0].Bytes(row)
		for i, at := range records(list) {
			key, data, _ := record(list, at)
			to[0].AppendBytes(key)
			to[1].Append(value.OfInt(first + int64(i)))
			to[2].AppendBytes(data)
		}
	},
}

func reduceConcat(c Call) func(int64) reducer {
	between, _ := separator(c)
	return func(mostBytes int64) reducer { return &sortedConcat{call: &c, between: between, mostBytes: mostBytes} }
}

// sortedConcat joins texts as they pass.
type sortedConcat struct {
	call      *Call
	between   value.Value
	mostBytes int64
	joined    value.Value
}

func (s *sortedConcat) add(values []vector.Vector, row int) error {
	if s.between.IsNull() {
		return nil
	}
	if !s.joined.IsNull() {
		s.joined.Data = append(s.joined.Data, s.between.Data...)
	}
	s.joined = value.Value{Type: stringType, Data: append(s.joined.Data, values[2].Bytes(row)...)}
	if int64(len(s.joined.Data)) > s.mostBytes {
		return fmt.Errorf("%w: the result of %.200s for one group takes more than %d MiB; use smaller groups, or give queries more memory",
			errs.ErrTooLarge, s.call, s.mostBytes>>20)
	}
	return nil
}

func (s *sortedConcat) result() value.Value { return s.joined }

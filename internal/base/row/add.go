package row

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// CheckAdd returns an error unless a column can be added to.
func (f *Format) CheckAdd(position int) (err error) {
	if position < 0 || position >= len(f.Columns) {
		return fmt.Errorf("table %q has no column %d", f.Name, position+1)
	}
	c := &f.Columns[position]
	indexed := slices.IndexFunc(f.Indexes, func(x schema.Index) bool { return slices.Contains(x.Columns, c.ID) })
	switch {
	case c.Type.Kind != value.Int64 && c.Type.Kind != value.Decimal:
		err = fmt.Errorf("only an int64 or a decimal can be added to, and it is of type %s", c.Type)
	case slices.Contains(f.Key, position):
		err = errors.New("a key column can't be added to")
	case indexed >= 0:
		err = fmt.Errorf("it can't be added to, since it is in the index %q; use Set", f.Indexes[indexed].Name)
	default:
		return nil
	}
	return fmt.Errorf("table %q, column %q: %w", f.Name, c.Name, err)
}

// AmountOf returns the amount that takes a column from one value to another.
func (f *Format) AmountOf(position int, from, to int64) mvcc.Amount {
	least, greatest := f.limits(position)
	a := mvcc.Amount{Place: f.Columns[position].Place(), By: uint64(to - from), Room: uint64(greatest - to)}
	if to < from {
		a.Down, a.By, a.Room = true, uint64(from-to), uint64(to-least)
	}
	return a
}

func (f *Format) limits(position int) (least, greatest int64) {
	if f.Columns[position].Type.Kind == value.Decimal {
		return -value.MaxDecimal, value.MaxDecimal
	}
	return math.MinInt64, math.MaxInt64
}

// Add adds an amount to a column of a row of this version, in place, and returns the value before that. It changes nothing if the column is
// NULL or would overflow.
func (f *Format) Add(row []byte, position int, amount mvcc.Amount) (before int64, _ error) {
	t, before := f.Number(row, position)
	least, greatest := f.limits(position)
	var cause string
	switch {
	case t.Kind == value.Null:
		cause = "it is NULL, so nothing can be added to it"
	case amount.Down && amount.By > uint64(before-least), !amount.Down && amount.By > uint64(greatest-before):
		cause = fmt.Sprintf("it is %s, and the sum would overflow %s", value.Value{Type: t, Int: before}, t)
	default:
		f.SetWord(row, position, uint64(amount.To(before)))
		return before, nil
	}
	return 0, fmt.Errorf("table %q, key %s, column %q: %s", f.Name, key.Format(f.Table, f.AppendKey(nil, row)), f.Columns[position].Name, cause)
}

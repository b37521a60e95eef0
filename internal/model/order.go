package model

import (
	"bytes"
	"cmp"
	"math"
	"strconv"

	"github.com/kivi-engine/kivi/internal/script"
	"github.com/kivi-engine/kivi/internal/value"
)

// compare orders two values of a column: NULL last, NaN just before it, and -0 with 0.
// It is not the engine's comparison, which is under test.
func compare(a, b value.Value) int {
	switch {
	case a.IsNull() || b.IsNull():
		return compareBools(a.IsNull(), b.IsNull())
	case isNaN(a) || isNaN(b):
		return compareBools(isNaN(a), isNaN(b))
	case a.Kind == value.Float64:
		return cmp.Compare(a.Float(), b.Float())
	default:
		return cmp.Or(cmp.Compare(a.Int, b.Int), bytes.Compare(a.Data, b.Data))
	}
}

func isNaN(v value.Value) bool { return v.Kind == value.Float64 && math.IsNaN(v.Float()) }

func compareBools(a, b bool) int { return cmp.Compare(value.OfBool(a).Int, value.OfBool(b).Int) }

// compareKeys orders a key against a key or its first columns, which it equals if it starts with them.
func compareKeys(key, prefix script.Row) int {
	for i, v := range prefix {
		if order := compare(key[i], v); order != 0 {
			return order
		}
	}
	return 0
}

// identity returns the same text for just those rows that compare equal.
func identity(row script.Row) string {
	var text []byte
	for _, v := range row {
		if isNaN(v) {
			v = value.OfFloat(math.NaN())
		} else if v.Kind == value.Float64 && v.Float() == 0 {
			v = value.OfFloat(0)
		}
		text = strconv.AppendInt(append(text, byte(v.Kind), v.Scale), v.Int+int64(len(v.Data)), 10)
		text = append(append(text, ':'), v.Data...)
	}
	return string(text)
}

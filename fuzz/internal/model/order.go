package model

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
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

// compareKeys orders keys and key prefixes. A prefix comes before all the keys that start with it.
func compareKeys(a, b script.Row) int { return slices.CompareFunc(a, b, compare) }

// identity returns a text that two rows share exactly if they compare equal.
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

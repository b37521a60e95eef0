package operators

import (
	"bytes"
	"cmp"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// sortKey is a column of a batch that rows are ordered by.
type sortKey struct {
	Output                 int
	Descending, NullsFirst bool
}

// head returns a number that has the order of a row's value. Only strings can differ when their heads are equal, and wide decimals
// beyond 64 bits, whose head is the least or the greatest.
func head(v *vector.Vector, row int) uint64 {
	const signBit = 1 << 63
	switch {
	case v.Type.Kind == value.WideDecimal:
		x := kernel.FromSortable(v.Bytes(row))
		if n, fits := x.Int64(); fits {
			return uint64(n) ^ signBit
		}
		return -kernel.Bit(x.High >= 0)
	case v.Type.Kind.Variable():
		return key.Head(v.Bytes(row))
	case v.Type.Kind == value.Float64:
		return uint64(value.FloatRank(v.Float(row))) ^ signBit
	default:
		return uint64(v.Int(row)) ^ signBit
	}
}

// compareAt orders row i of a and row j of b.
func compareAt(keys []sortKey, a *vector.Batch, i int, b *vector.Batch, j int) int {
	for _, k := range keys {
		var order int
		switch x, y := &a.Columns[k.Output], &b.Columns[k.Output]; {
		case x.IsNull(i) || y.IsNull(j):
			if order = compareBy(k, x.Value(i), y.Value(j)); order != 0 {
				return order
			}
		case x.Type.Kind.Variable():
			order = bytes.Compare(x.Bytes(i), y.Bytes(j))
		default:
			order = cmp.Compare(head(x, i), head(y, j))
		}
		if order != 0 {
			return order * (1 - 2*int(kernel.Bit(k.Descending)))
		}
	}
	return 0
}

// compareBy orders two values, either of which may be NULL.
func compareBy(k sortKey, a, b value.Value) int {
	switch {
	case a.IsNull() && b.IsNull():
		return 0
	case a.IsNull() || b.IsNull():
		if a.IsNull() == k.NullsFirst {
			return -1
		}
		return 1
	case k.Descending:
		return value.Compare(b, a)
	default:
		return value.Compare(a, b)
	}
}

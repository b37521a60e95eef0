package importer

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A loss is what a column type could not hold of a Parquet value.
type loss uint8

const (
	nothing loss = iota
	nanoseconds
	outOfRange
)

func lossOf(cut, fits bool) loss {
	switch {
	case !fits:
		return outOfRange
	case cut:
		return nanoseconds
	default:
		return nothing
	}
}

// A decoder converts the stored values of a Parquet column, each a number or some bytes, to a KiVi type. If it has no function, the stored
// values need no conversion.
type decoder struct {
	value.Type
	stored value.Type
	number func(n int64, data []byte) (int64, loss)
	spell  func(n int64, data []byte) string
	// exact formats every value without loss. It is set if the Parquet type is a wider number than Type.
	exact func(n int64, data []byte) string
	// zoneless says that the values are timestamps without a time zone.
	zoneless bool
}

// asText returns a decoder that gives every value exactly.
func (d decoder) asText() decoder {
	return decoder{Type: value.Type{Kind: value.String}, stored: d.stored, spell: d.exact, exact: d.exact}
}

func (d *decoder) decode(x value.Value) (_ value.Value, lost loss) {
	switch {
	case x.IsNull():
		return x, nothing
	case d.number != nil:
		x.Int, lost = d.number(x.Int, x.Data)
		x.Data = nil
	case d.spell != nil:
		x.Data = rawbytes.OfString(d.spell(x.Int, x.Data))
	}
	x.Type = d.Type
	return x, lost
}

// decodeAll replaces stored values. It returns the greatest loss, and the first row that is out of range.
func (d *decoder) decodeAll(v *vector.Vector) (worst loss, row int) {
	switch {
	case d.number == nil && d.spell == nil:
	case v.Type.Kind == value.Int64 && d.Kind.Integral():
		for i, n := range v.Ints {
			var lost loss
			if v.Ints[i], lost = d.number(n, nil); lost == outOfRange {
				return lost, i
			}
			worst |= lost
		}
	default:
		out := vector.WithCapacity(d.Type, v.Len)
		for i := range v.Len {
			x, lost := d.decode(v.Value(i))
			if worst |= lost; lost == outOfRange {
				return lost, i
			}
			out.Append(x)
		}
		*v = out
	}
	v.Type = d.Type
	return worst, 0
}

func (d *decoder) rangeError() error {
	return fmt.Errorf("the value is out of range for the type %s; correct it, or export the column as text", d.Type)
}

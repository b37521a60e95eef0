package importer

import (
	"errors"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

var errShortPage = errors.New("a page has fewer values than its header counts")

// storedType returns the type that holds Parquet's values before they are decoded.
func storedType(kind parquet.Kind) value.Type {
	switch kind {
	case parquet.Float, parquet.Double:
		return value.Type{Kind: value.Float64}
	case parquet.Int96, parquet.ByteArray, parquet.FixedLenByteArray:
		return value.Type{Kind: value.Bytes}
	default:
		return value.Type{Kind: value.Int64}
	}
}

// storedValues returns a view of the library's buffer, if that has the stored type.
func storedValues(data encoding.Values, count int) (vector.Vector, error) {
	v := vector.Vector{Len: count}
	switch data.Kind() {
	case encoding.Boolean:
		bits := data.Boolean()
		for i := range min(count, 8*len(bits)) {
			v.Ints = append(v.Ints, int64(bits[i/8]>>(i%8)&1))
		}
	case encoding.Int32:
		v.Ints = widened[int64](data.Int32())
	case encoding.Int64:
		v.Ints = data.Int64()
	case encoding.Float:
		v.Floats = widened[float64](data.Float())
	case encoding.Double:
		v.Floats = data.Double()
	case encoding.ByteArray:
		v.Data, v.Offsets = data.ByteArray()
	case encoding.Int96:
		v.Data, _ = data.Data()
		v.Offsets = evenOffsets(len(v.Data), 12)
	case encoding.FixedLenByteArray:
		var size int
		v.Data, size = data.FixedLenByteArray()
		v.Offsets = evenOffsets(len(v.Data), size)
	}
	switch {
	case len(v.Ints) >= count:
		v.Type.Kind, v.Ints = value.Int64, v.Ints[:count]
	case len(v.Floats) >= count:
		v.Type.Kind, v.Floats = value.Float64, v.Floats[:count]
	case len(v.Offsets) > count:
		v.Type.Kind, v.Offsets = value.Bytes, v.Offsets[:count+1]
	default:
		return v, errShortPage
	}
	return v, nil
}

func widened[Wide rawbytes.Number, Narrow int32 | float32](narrow []Narrow) []Wide {
	wide := make([]Wide, len(narrow))
	for i, n := range narrow {
		wide[i] = Wide(n)
	}
	return wide
}

func evenOffsets(length, size int) []uint32 {
	offsets := make([]uint32, length/size+1)
	for i := range offsets {
		offsets[i] = uint32(i * size)
	}
	return offsets
}

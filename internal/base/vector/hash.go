package vector

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// The seed differs from process to process, so that no input can be crafted to collide.
var (
	seed = maphash.MakeSeed()
	// NullDigest is the Digest of NULL.
	NullDigest = maphash.String(seed, "null")
	shortSeeds = [2]uint64{maphash.String(seed, "left"), maphash.String(seed, "right")}
	// FirstHash is the hash of a key without columns.
	FirstHash = maphash.String(seed, "first")
)

// DigestBytes is Digest for a string.
func DigestBytes(data []byte) uint64 {
	// Two words that may overlap cover a short string, which then takes one multiplication.
	var a, b uint64
	switch n := len(data); {
	case n > 16:
		return maphash.Bytes(seed, data)
	case n >= 8:
		a, b = binary.LittleEndian.Uint64(data), binary.LittleEndian.Uint64(data[n-8:])
	case n >= 4:
		a, b = uint64(binary.LittleEndian.Uint32(data)), uint64(binary.LittleEndian.Uint32(data[n-4:]))
	case n > 0:
		a, b = uint64(data[0])<<8|uint64(data[n/2]), uint64(data[n-1])
	}
	high, low := bits.Mul64(a^shortSeeds[0], b^shortSeeds[1])
	return high ^ low + uint64(len(data))
}

// Digest returns the same number for equal values. Different numbers always have different digests.
func (v *Vector) Digest(row int) uint64 {
	switch {
	case v.IsNull(row):
		return NullDigest
	case v.Type.Kind.Variable():
		return DigestBytes(v.Bytes(row))
	case v.Type.Kind == value.Float64:
		return uint64(value.FloatRank(v.Float(row)))
	default:
		return uint64(v.Int(row))
	}
}

// Same reports whether row i of a and row j of b, which are of one type, have the same value. NULL is the same as NULL.
func Same(a *Vector, i int, b *Vector, j int) bool {
	switch null := a.IsNull(i); {
	case null || b.IsNull(j):
		return null == b.IsNull(j)
	case a.Type.Kind.Variable():
		return bytes.Equal(a.Bytes(i), b.Bytes(j))
	default:
		return a.Digest(i) == b.Digest(j)
	}
}

package vector

import (
	"bytes"
	"hash/maphash"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// The seed differs from process to process, so that no input can be crafted to collide.
var (
	seed       = maphash.MakeSeed()
	nullDigest = maphash.String(seed, "null")
	// FirstHash is the hash of a key without columns.
	FirstHash = maphash.String(seed, "first")
)

// MixHash adds one column's digest to a hash.
func MixHash(hash, digest uint64) uint64 {
	x := (hash ^ digest) * 0x9E3779B97F4A7C15
	x = (x ^ x>>32) * 0x9E3779B97F4A7C15
	return x ^ x>>32
}

// DigestBytes is Digest for a string.
func DigestBytes(data []byte) uint64 { return maphash.Bytes(seed, data) }

// Digest returns the same number for equal values. Different numbers always have different digests.
func (v *Vector) Digest(row int) uint64 {
	switch {
	case v.IsNull(row):
		return nullDigest
	case v.Type.Kind.Variable():
		return DigestBytes(v.Bytes(row))
	case v.Type.Kind == value.Float64:
		return uint64(value.FloatRank(v.Float(row)))
	default:
		return uint64(v.Int(row))
	}
}

// HashRows sets hashes to the hash of a key's columns in each of the listed rows.
func HashRows(hashes []uint64, keys []*Vector, rows []int32) {
	hashes = hashes[:len(rows)]
	for i := range hashes {
		hashes[i] = FirstHash
	}
	for _, v := range keys {
		if v.Type.Kind.Integral() && !v.Packed && v.Nulls == nil {
			for i, row := range rows {
				hashes[i] = MixHash(hashes[i], uint64(v.Ints[row]))
			}
			continue
		}
		for i, row := range rows {
			hashes[i] = MixHash(hashes[i], v.Digest(int(row)))
		}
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

package vector

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// The seed differs from process to process, so that no input can be crafted to collide.
var (
	seed       = maphash.MakeSeed()
	nullDigest = maphash.String(seed, "null")
	shortSeeds = [2]uint64{maphash.String(seed, "left"), maphash.String(seed, "right")}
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
		return nullDigest
	case v.Type.Kind.Variable():
		return DigestBytes(v.Bytes(row))
	case v.Type.Kind == value.Float64:
		return uint64(value.FloatRank(v.Float(row)))
	default:
		return uint64(v.Int(row))
	}
}

// Hasher hashes the keys of rows, in memory that it reuses.
type Hasher struct {
	hashes, digests, byCode []uint64
}

// Rows returns the hash of a key's columns in each of the listed rows, valid until the next call. It mixes each column's Digest into FirstHash.
func (h *Hasher) Rows(keys []*Vector, rows []int32) []uint64 {
	n := len(rows)
	h.hashes, h.digests = slices.Grow(h.hashes[:0], n)[:n], slices.Grow(h.digests[:0], n)[:n]
	hashes, digests := h.hashes, h.digests
	if len(keys) == 0 {
		clear(hashes)
	}
	for c, v := range keys {
		if h.digest(v, rows); v.Nulls != nil {
			for i, row := range rows {
				digests[i] ^= (digests[i] ^ nullDigest) & -(v.Nulls[row>>6] >> (row & 63) & 1)
			}
		}
		if first := FirstHash; c == 0 {
			for i, digest := range digests {
				hashes[i] = MixHash(first, digest)
			}
			continue
		}
		for i, digest := range digests {
			hashes[i] = MixHash(hashes[i], digest)
		}
	}
	return hashes
}

// digest sets digests, except for NULLs.
func (h *Hasher) digest(v *Vector, rows []int32) {
	digests := h.digests[:len(rows)]
	switch numbers := rawbytes.As[int64](rawbytes.Of(digests)); {
	case v.Type.Kind.Integral():
		appendPicked(numbers[:0], v.Ints, v, rows)
	case v.Type.Kind == value.Float64:
		for i, row := range rows {
			numbers[i] = value.FloatRank(v.Float(int(row)))
		}
	case !v.Packed:
		for i, row := range rows {
			digests[i] = DigestBytes(v.Entry(int(row)))
		}
	case int(v.LastCode()) >= len(rows):
		for i, row := range rows {
			digests[i] = DigestBytes(v.Bytes(int(row)))
		}
	default:
		h.byCode = h.byCode[:0]
		for code := range int(v.LastCode()) + 1 {
			h.byCode = append(h.byCode, DigestBytes(v.Entry(code)))
		}
		for i, code := range appendCodesOf(numbers[:0], v, 0, rows) {
			digests[i] = h.byCode[code]
		}
	}
}

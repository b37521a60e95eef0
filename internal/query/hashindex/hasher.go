package hashindex

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Hasher hashes the keys of rows, in memory that it reuses.
type Hasher struct {
	hashes, digests, byCode []uint64
	picker                  picker
}

// Rows returns the hash of a key's columns in each of the listed rows, which rise. It mixes the Digest of each column into
// vector.FirstHash. The result is valid until the next call.
func (h *Hasher) Rows(keys []*vector.Vector, rows []int32) []uint64 {
	h.hashes = slices.Grow(h.hashes[:0], len(rows))[:len(rows)]
	kernel.Fill(h.hashes, vector.FirstHash)
	for i := 0; i < len(keys) && len(rows) > 0; i++ {
		kernel.MixHashes(h.hashes, h.digest(keys[i], rows))
	}
	return h.hashes
}

// digest returns the Digest of each listed row.
func (h *Hasher) digest(v *vector.Vector, rows []int32) []uint64 {
	numbers, nulls := h.picker.pick(v, rows, true)
	if v.Type.Kind.Integral() && nulls == nil {
		return asWords(numbers)
	}
	h.digests = slices.Grow(h.digests[:0], len(rows))[:len(rows)]
	switch digests := h.digests[:len(numbers)]; {
	case v.Type.Kind.Integral():
		copy(digests, asWords(numbers))
	case v.Type.Kind == value.Float64:
		for i, x := range rawbytes.As[float64](rawbytes.Of(numbers)) {
			digests[i] = uint64(value.FloatRank(x))
		}
	case !v.Packed || int(v.LastCode()) >= len(rows):
		for i, entry := range numbers {
			digests[i] = vector.DigestBytes(v.Entry(int(entry)))
		}
	default:
		h.byCode = h.byCode[:0]
		for code := range int(v.LastCode()) + 1 {
			h.byCode = append(h.byCode, vector.DigestBytes(v.Entry(code)))
		}
		for i, code := range numbers {
			digests[i] = h.byCode[code]
		}
	}
	for i := range nulls.All() {
		h.digests[i] = vector.NullDigest
	}
	return h.digests
}

func asWords(numbers []int64) []uint64 { return rawbytes.As[uint64](rawbytes.Of(numbers)) }

// picker gives some rows of a column as 64-bit numbers: integers, the bits of floats, or the entries of strings.
type picker struct{ picked vector.Vector }

var intType = value.Type{Kind: value.Int64}

// pick returns the numbers of the listed rows, and which of those are NULL. There is at least one. rising says that they rise strictly.
func (p *picker) pick(v *vector.Vector, rows []int32, rising bool) ([]int64, vector.Mask) {
	from, to := int(rows[0]), int(rows[len(rows)-1])+1
	adjacent, out := rising && to-from == len(rows), &p.picked
	source := *v
	if v.Type.Kind.Variable() {
		source.Type, source.Base = intType, 0
		if !v.Packed {
			source.Packed, source.Width, source.Codes = true, 0, nil
		}
	}
	out.Type = source.Type
	switch out.Reset(); {
	case adjacent && !source.Packed:
		out = new(source.Slice(from, to))
	case adjacent:
		out.AppendRange(&source, from, to)
	default:
		out.AppendRows(&source, rows)
	}
	if v.Type.Kind == value.Float64 {
		return rawbytes.As[int64](rawbytes.Of(out.Floats)), out.Nulls
	}
	if v.Type.Kind.Variable() && !v.Packed {
		for i, row := range rows {
			out.Ints[i] = int64(row)
		}
	}
	return out.Ints, out.Nulls
}

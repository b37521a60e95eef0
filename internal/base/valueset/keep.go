package valueset

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// maxKernelEdges is the number of edges above which a search for each row is cheaper than running a kernel for each gap.
const maxKernelEdges = 64

// Keep narrows rows to those in which v holds a member of s. A packed vector is
// not decoded: the edges are turned into codes.
func (s Set) Keep(v *vector.Vector, rows vector.Mask) {
	kernel.AndNot(rows, v.Nulls)
	if v.Packed {
		if !kernel.Any(rows) {
			return // The dictionary of a vector of NULLs may be empty.
		}
		s = s.within(v.Decode(0), v.Decode(v.LastCode()))
	}
	plainText := len(s.edges) > 0 && !v.Packed && v.Type.Kind.Variable()
	if plainText && v.Type.Kind == value.WideDecimal && len(s.edges) == 1 && len(s.edges[0].Data) >= value.WideBytes {
		s.keepWides(v, rows)
		return
	}
	if plainText {
		s.keepPlainTexts(v, rows)
		return
	}
	if len(s.edges) > maxKernelEdges && v.Packed && v.Type.Kind.Variable() && int(v.LastCode()) < rows.Count() {
		s.keepEntries(v, rows)
		return
	}
	if (len(s.edges) > maxKernelEdges || len(s.edges) > maxKernelEdges/4 && !v.Packed) && len(s.edges) <= v.Len && v.Type.Kind.Integral() {
		s.keepIntegers(v, rows)
		return
	}
	if len(s.edges) > maxKernelEdges {
		keepIf(v, rows, s.contains)
		return
	}
	var buffer [maxKernelEdges + 1]uint64
	cuts := s.appendCuts(buffer[:0], v)
	if len(cuts) == 0 && !s.startsIn {
		clear(rows)
	}
	// The range of a kernel wraps around, so the cuts lie on a circle, on which every other arc is a gap to remove.
	for i := int(kernel.Bit(!s.startsIn)); i < len(cuts); i += 2 {
		first, last := cuts[(i+1)%len(cuts)], cuts[i]-1
		switch {
		case v.Packed:
			kernel.Keep(rows, v.Codes[:v.Len*int(v.Width)], int(v.Width), first, last)
		case v.Type.Kind == value.Float64:
			kernel.KeepFloats(rows, v.Floats[:v.Len], first, last)
		default:
			kernel.Keep(rows, rawbytes.Of(v.Ints[:v.Len]), 8, first, last)
		}
	}
}

// keepWides is Keep for plain wide decimals and one edge. Their first bytes are nearly always the same, so abbreviations would decide nothing.
func (s Set) keepWides(v *vector.Vector, rows vector.Mask) {
	edge := s.edges[0].Data
	high, low := binary.BigEndian.Uint64(edge), binary.BigEndian.Uint64(edge[8:])
	// An edge with more bytes lies just above the number that it starts with.
	above := kernel.Bit(len(edge) > value.WideBytes)
	for w, word := range rows {
		var kept uint64
		for ; word != 0; word &= word - 1 {
			bit := bits.TrailingZeros64(word)
			var below uint64
			if data := v.Entry(w<<6 + bit); len(data) == value.WideBytes {
				_, below = bits.Sub64(binary.BigEndian.Uint64(data[8:]), low, above)
				_, below = bits.Sub64(binary.BigEndian.Uint64(data), high, below)
			} else {
				below = kernel.Bit(bytes.Compare(data, edge) < 0)
			}
			kept |= (below ^ 1 ^ kernel.Bit(s.startsIn)) << bit
		}
		rows[w] = kept
	}
}

// appendCuts appends the edges as codes or ranks of v. If their number is odd, it adds the point where the order wraps around.
func (s Set) appendCuts(cuts []uint64, v *vector.Vector) []uint64 {
	for _, edge := range s.edges {
		cut := uint64(position(edge, v))
		if n := len(cuts); n > 0 && cuts[n-1] == cut {
			cuts = cuts[:n-1] // No code lies between the two edges.
		} else {
			cuts = append(cuts, cut)
		}
	}
	switch {
	case len(cuts)%2 == 0:
		return cuts
	case v.Packed:
		return append(cuts, 0)
	default:
		return append(cuts, math.MaxInt64+1)
	}
}

func position(edge value.Value, v *vector.Vector) int64 {
	switch {
	case !v.Packed:
		return rank(edge)
	case v.Type.Kind.Integral():
		return edge.Int - v.Base
	default:
		return firstAtLeast(edge, 0, int64(v.LastCode()), func(code int64) value.Value { return v.Decode(uint32(code)) })
	}
}

// keepIf narrows rows, which must not be NULL in v, to those whose value passes
// test. Where there are fewer codes than rows, it tests each code once.
func keepIf(v *vector.Vector, rows vector.Mask, test func(value.Value) bool) {
	var passes []bool
	if v.Packed && int(v.LastCode()) < rows.Count() {
		passes = make([]bool, v.LastCode()+1)
		for code := range passes {
			passes[code] = test(v.Decode(uint32(code)))
		}
	}
	for w, word := range rows {
		var kept uint64
		for ; word != 0; word &= word - 1 {
			bit := bits.TrailingZeros64(word)
			if passes != nil {
				kept |= kernel.Bit(passes[v.Code(w<<6+bit)]) << bit
			} else {
				kept |= kernel.Bit(test(v.Value(w<<6+bit))) << bit
			}
		}
		rows[w] = kept
	}
}

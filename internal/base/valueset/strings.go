package valueset

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// fewPoints is the number of strings up to which comparing with each is faster than a search.
const fewPoints = 8

// keepPlainTexts is Keep for a plain vector of byte strings.
func (s Set) keepPlainTexts(v *vector.Vector, rows vector.Mask) {
	// Finding out whether the edges are points takes a pass over them.
	if len(s.edges) > 4*v.Len {
		keepIf(v, rows, s.contains)
		return
	}
	long := func(edge value.Value) bool { return len(edge.Data) > abbreviated+1 }
	switch points := s.points(); {
	case points > fewPoints && points <= 2*rows.Count():
		s.keepHashed(v, rows)
	case points == 1 || points > 1 && points <= fewPoints && slices.ContainsFunc(s.edges, long):
		s.keepPoints(v, rows)
	default:
		s.keepTexts(v, rows)
	}
}

// points returns the number of single strings that s consists of, or that it lacks. It returns 0 for any other set.
func (s Set) points() int {
	if len(s.edges)%2 == 1 || s.edges[0].Kind == value.WideDecimal {
		return 0
	}
	for i := 0; i < len(s.edges); i += 2 {
		if rest, ok := bytes.CutPrefix(s.edges[i+1].Data, s.edges[i].Data); !ok || string(rest) != "\x00" {
			return 0
		}
	}
	return len(s.edges) / 2
}

// keepEntries is Keep for a dictionary, whose entries it tests once.
func (s Set) keepEntries(v *vector.Vector, rows vector.Mask) {
	entries := vector.Vector{Type: v.Type, Len: int(v.LastCode()) + 1, Offsets: v.Offsets, Data: v.Data}
	members := vector.NewMask(max(entries.Len, 64*kernel.LeastBitmapWords))
	members.SetRange(0, entries.Len)
	s.Keep(&entries, members[:vector.MaskWords(entries.Len)])
	kernel.KeepInBitmap(rows, v.Codes[:v.Len*int(v.Width)], int(v.Width), 0, members)
}

// keepPoints is Keep for a plain vector and a few points. It reads only the strings that have the length of a point, modulo 64.
func (s Set) keepPoints(v *vector.Vector, rows vector.Mask) {
	var lengths uint64
	for i := 0; i < len(s.edges); i += 2 {
		lengths |= 1 << (len(s.edges[i].Data) & 63)
	}
	for w, word := range rows {
		if word == 0 {
			continue
		}
		var alike, equal uint64
		offsets := v.Offsets[64*w : min(64*w+64, v.Len)+1]
		for i := len(offsets) - 1; i > 0; i-- {
			alike = alike<<1 | lengths>>((offsets[i]-offsets[i-1])&63)&1
		}
		for alike &= word; alike != 0; alike &= alike - 1 {
			bit := bits.TrailingZeros64(alike)
			text := v.Data[offsets[bit]:offsets[bit+1]]
			for i := 0; i < len(s.edges); i += 2 {
				// Strings that differ mostly do so at their ends too, which saves a call.
				if point, n := s.edges[i].Data, len(text); len(point) == n && (n == 0 || point[n-1] == text[n-1] && bytes.Equal(point, text)) {
					equal |= 1 << bit
				}
			}
		}
		rows[w] = word & (equal ^ -kernel.Bit(s.startsIn))
	}
}

// keepHashed is Keep for a plain vector and many points, which it puts in a hash table. A search of the edges would compare many of them whole.
func (s Set) keepHashed(v *vector.Vector, rows vector.Mask) {
	// A slot has the position of a point's second edge, or 0. Most are empty, so most searches end at once.
	slots := make([]int32, 1<<bits.Len(uint(4*len(s.edges))))
	place := func(text []byte) *int32 {
		for at := vector.DigestBytes(text); ; at++ {
			if slot := &slots[at&uint64(len(slots)-1)]; *slot == 0 || bytes.Equal(s.edges[*slot-1].Data, text) {
				return slot
			}
		}
	}
	for i := 0; i < len(s.edges); i += 2 {
		*place(s.edges[i].Data) = int32(i + 1)
	}
	for row := range rows.All() {
		rows[row>>6] &^= kernel.Bit((*place(v.Entry(row)) != 0) == s.startsIn) << (row & 63)
	}
}

// keepTexts is Keep for a plain vector of byte strings. It searches the edges by their abbreviations, which mostly decide alone.
func (s Set) keepTexts(v *vector.Vector, rows vector.Mask) {
	keys := make([]uint64, 0, maxKernelEdges)
	for _, edge := range s.edges {
		keys = append(keys, abbreviate(edge.Data, len(edge.Data)))
	}
	for w, word := range rows {
		var kept uint64
		for ; word != 0; word &= word - 1 {
			bit := bits.TrailingZeros64(word)
			start, end := v.Offsets[w<<6+bit], v.Offsets[w<<6+bit+1]
			key, passed := abbreviate(v.Data[start:], int(end-start)), 0
			for n := len(keys); n > 1; n -= n / 2 {
				passed += n / 2 & -int(kernel.Bit(keys[passed+n/2] <= key))
			}
			if keys[passed] == key && end-start > abbreviated {
				passed = s.passedText(v.Data[start:end], passed+1)
			} else {
				passed += int(kernel.Bit(keys[passed] <= key))
			}
			kept |= (uint64(passed)&1 ^ kernel.Bit(s.startsIn)) << bit
		}
		rows[w] = kept
	}
}

// passedText is passed for a byte string that lies below all but the first edges.
func (s Set) passedText(text []byte, first int) (passed int) {
	for passed < first {
		if middle := (passed + first) / 2; bytes.Compare(s.edges[middle].Data, text) <= 0 {
			passed = middle + 1
		} else {
			first = middle
		}
	}
	return passed
}

// abbreviated is the number of bytes that an abbreviation holds.
const abbreviated = 7

// abbreviate returns the first bytes of the string data[:size], and its length up to one more. Strings have the order of their
// abbreviations, unless those are equal and the strings are longer.
func abbreviate(data []byte, size int) uint64 {
	if len(data) < 8 {
		var padded [8]byte
		data = padded[:copy(padded[:], data)][:8]
	}
	return binary.BigEndian.Uint64(data)&^(math.MaxUint64>>(8*min(size, abbreviated))) | uint64(min(size, abbreviated+1))
}

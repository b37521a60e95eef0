package valueset

import (
	"bytes"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// mostPoints is the number of strings up to which comparing with each is faster than a search.
const mostPoints = 8

// fewPoints reports whether s holds only a few single strings, or all but those. It leaves several short ones to their abbreviations.
func (s Set) fewPoints() bool {
	n, long := len(s.edges), func(edge value.Value) bool { return len(edge.Data) > abbreviated+1 }
	return n <= 2*mostPoints && (n <= 2 || slices.ContainsFunc(s.edges, long)) && s.onlyPoints()
}

// onlyPoints reports whether s holds only single strings, or all but those.
func (s Set) onlyPoints() bool {
	if len(s.edges)%2 == 1 || s.edges[0].Kind == value.WideDecimal {
		return false
	}
	for i := 0; i < len(s.edges); i += 2 {
		if rest, ok := bytes.CutPrefix(s.edges[i+1].Data, s.edges[i].Data); !ok || string(rest) != "\x00" {
			return false
		}
	}
	return true
}

// keepPoints is Keep for a plain vector and fewPoints. It reads only the strings that have the length of a point, modulo 64.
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

// keepIntegers is Keep for many edges of an integral kind. It tests codes against a bitmap if that is small, and else searches the edges.
func (s Set) keepIntegers(v *vector.Vector, rows vector.Mask) {
	if codes := int(v.LastCode()) + 1; v.Packed && codes <= 64*v.Len {
		members, from := vector.NewMask(max(codes, 64*kernel.LeastBitmapWords)), 0
		for i, edge := range s.edges {
			if to := int(edge.Int - v.Base); s.after(i).startsIn {
				members.SetRange(from, to)
			} else {
				from = to
			}
		}
		if s.after(len(s.edges)).startsIn {
			members.SetRange(from, codes)
		}
		kernel.KeepInBitmap(rows, v.Codes[:v.Len*int(v.Width)], int(v.Width), 0, members)
		return
	}
	edges := make([]int64, len(s.edges))
	for i, edge := range s.edges {
		edges[i] = edge.Int
	}
	// Only the rows that the filter lets through can lie in a range.
	inside := slices.Clone(rows)
	if filter := filterOf(edges); filter != nil {
		filter.keep(v, inside)
	}
	for row := range inside.All() {
		x, passed := v.Int(row), 0
		for n := len(edges); n > 1; n -= n / 2 {
			passed += n / 2 & -int(kernel.Bit(edges[passed+n/2] <= x))
		}
		inside[row>>6] &^= (uint64(passed) ^ kernel.Bit(edges[passed] > x)) & 1 << (row & 63)
	}
	if s.startsIn {
		kernel.AndNot(rows, inside)
	} else {
		copy(rows, inside)
	}
}

// hashFilter has a bit for the hash of each of some integers. Its length is a power of two.
type hashFilter []uint64

// filterOf returns a filter of the integers from each even edge to the next, or nil if they are many more than the edges.
func filterOf(edges []int64) hashFilter {
	if len(edges)%2 == 1 {
		return nil
	}
	filter, room := make(hashFilter, 1<<bits.Len(uint(len(edges)))), 2*len(edges)
	for i := 0; i < len(edges); i += 2 {
		for x := edges[i]; x < edges[i+1]; x++ {
			if room--; room < 0 {
				return nil
			}
			vector.Mask(filter).Set(int(filter.bit(x)))
		}
	}
	return filter
}

func (f hashFilter) bit(x int64) uint64 {
	return uint64(x) * 0x9E3779B97F4A7C15 >> 32 & uint64(64*len(f)-1)
}

func (f hashFilter) keep(v *vector.Vector, rows vector.Mask) {
	var decoded [64]int64
	for w, word := range rows {
		if word == 0 {
			continue
		}
		block := decoded[:min(64, v.Len-64*w)]
		if v.Packed {
			kernel.DecodeInts(block, v.Codes[64*w*int(v.Width):], int(v.Width), v.Base)
		} else {
			block = v.Ints[64*w:][:len(block)]
		}
		var passed uint64
		for _, x := range slices.Backward(block) {
			bit := f.bit(x)
			passed = passed<<1 | f[bit>>6]>>(bit&63)&1
		}
		rows[w] &= passed
	}
}

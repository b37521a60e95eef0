package valueset

import (
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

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
			filter.add(x)
		}
	}
	return filter
}

func (f hashFilter) bit(x int64) uint64 {
	return uint64(x) * 0x9E3779B97F4A7C15 >> 32 & uint64(64*len(f)-1)
}

func (f hashFilter) add(x int64) { vector.Mask(f).Set(int(f.bit(x))) }

// has returns 1 if x may have been added, and else 0.
func (f hashFilter) has(x int64) uint64 {
	bit := f.bit(x)
	return f[bit>>6] >> (bit & 63) & 1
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
			passed = passed<<1 | f.has(x)
		}
		rows[w] &= passed
	}
}

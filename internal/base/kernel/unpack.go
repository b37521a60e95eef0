package kernel

import (
	"encoding/binary"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// unpackGroup is the numbers that a vector kernel unpacks at once. They take a whole number of bytes.
const unpackGroup = 8

// unpackPlan says how a group of numbers of some size gets into 32-bit lanes. Each half of the group is loaded on its own.
type unpackPlan struct {
	shuffle [4 * unpackGroup]byte
	shifts  [unpackGroup]uint32
}

var unpackPlans = func() (plans [33]unpackPlan) {
	for bits := range plans {
		for lane := range unpackGroup {
			first := lane*bits - lane/4*(bits/2*8)
			plans[bits].shifts[lane] = uint32(first % 8)
			for i := range 4 {
				plans[bits].shuffle[4*lane+i] = byte(first/8 + i)
			}
		}
	}
	return plans
}()

// PackedBits rounds a number of bits up to a size that Unpack takes. A number of that size never spans more bytes than its lane has.
func PackedBits(bits int) int {
	switch {
	case bits == 27:
		return 28
	case bits > 28 && bits < 32:
		return 32
	case bits > 56:
		return 64
	default:
		return bits
	}
}

// Unpack sets each of dst to the low bits of base + step * n, for the numbers n in packed. These have a size from PackedBits, and start at
// the lowest bit. It is faster if packed has some spare capacity, which it reads and ignores.
func Unpack[T code](dst []T, packed []byte, bits int, base, step uint64) {
	if bits == 0 {
		Fill(dst, T(base))
		return
	}
	const loadBytes = 16
	packed = packed[:cap(packed)]
	out := rawbytes.Of(dst)
	if room := len(packed) - bits/2 - loadBytes; bits <= 32 && step < 1<<32 && room >= 0 && len(dst) >= unpackGroup {
		width, groups := len(out)/len(dst), min(len(dst)/unpackGroup, room/bits+1)
		if vectorized := active().unpack[width]; vectorized != nil {
			vectorized(out[:groups*unpackGroup*width], packed, unpackPlans[bits].shuffle[:], unpackPlans[bits].shifts[:], bits, base, step)
			dst, packed = dst[groups*unpackGroup:], packed[groups*bits:]
		}
	}
	unpack(dst, packed, uint(bits), base, step)
}

func unpack[T code](dst []T, packed []byte, bits uint, base, step uint64) {
	mask, at := ^uint64(0)>>(64-bits), uint(0)
	for i := range dst {
		var word uint64
		if rest := packed[at/8:]; len(rest) >= 8 {
			word = binary.LittleEndian.Uint64(rest)
		} else {
			for n, b := range rest {
				word |= uint64(b) << (8 * n)
			}
		}
		dst[i] = T(base + step*(word>>(at%8)&mask))
		at += bits
	}
}

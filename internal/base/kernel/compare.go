package kernel

import (
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Keep narrows mask to the rows whose value lies from first to last, inclusive.
// data holds integers of width 1, 2, 4 or 8 bytes. The range wraps around at
// that width, so one kernel serves signed values, and "outside" as well as "inside".
func Keep(mask []uint64, data []byte, width int, first, last uint64) {
	n := whole(len(data) / width)
	active().keep[width](mask[:n/blockRows], data[:n*width], first, last-first)
	portable.keep[width](mask[n/blockRows:], data[n*width:], first, last-first)
}

// KeepFloats is [Keep] on the value.FloatRank of each value.
func KeepFloats(mask []uint64, values []float64, first, last uint64) {
	n := whole(len(values))
	active().keepFloats(mask[:n/blockRows], values[:n], first, last-first)
	keepFloats(mask[n/blockRows:], values[n:], first, last-first)
}

func keep[T code](mask []uint64, data []byte, low, span uint64) {
	values := rawbytes.As[T](data)
	for w := 0; w*blockRows < len(values); w++ {
		if mask[w] == 0 {
			continue
		}
		block := values[w*blockRows : min((w+1)*blockRows, len(values))]
		var inside uint64
		for i := len(block) - 1; i >= 0; i-- {
			inside = inside<<1 | Bit(block[i]-T(low) <= T(span))
		}
		mask[w] &= inside
	}
}

func keepFloats(mask []uint64, values []float64, low, span uint64) {
	var ranks [blockRows]int64
	for w := 0; w*blockRows < len(values); w++ {
		block := values[w*blockRows : min((w+1)*blockRows, len(values))]
		for i, x := range block {
			ranks[i] = value.FloatRank(x)
		}
		keep[uint64](mask[w:], rawbytes.Of(ranks[:len(block)]), low, span)
	}
}

// Bit returns 1 for true and 0 for false, without a branch.
func Bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

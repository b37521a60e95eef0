package aggregate

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	registerBits = 12
	registers    = 1 << registerBits
	// An entry is the first bits of a hash, and then in rankBits the number of zeros at its end, plus one.
	rankBits = 6
	// mostEntries is few enough for their bytes to be told from the registers by their length.
	mostEntries = registers / 8
)

// hyperLogLog estimates the number of distinct values. It lists their entries while those are few, which is all but exact. After that,
// each register keeps the greatest rank among the entries that start with its number.
type hyperLogLog struct {
	entries []uint32
	ranks   []byte
}

func planApproxCount(c Call) ([]state, finisher, error) {
	return sketchState[hyperLogLog]("hyperloglog", c.Args[0]), byGroup(func(s *sketches[hyperLogLog, *hyperLogLog], id int) value.Value {
		return value.OfInt(s.groups[id].estimate())
	}), nil
}

func (h *hyperLogLog) size() int { return 4*cap(h.entries) + len(h.ranks) }

// add uses a hash that is the same on every node.
func (h *hyperLogLog) add(v *vector.Vector, row int) {
	var hash uint64
	if v.Type.Kind.Variable() {
		hash = xxhash.Sum64(v.Bytes(row))
	} else {
		var number [8]byte
		hash = xxhash.Sum64(binary.LittleEndian.AppendUint64(number[:0], v.Digest(row)))
	}
	h.enter(uint32(hash>>(32+rankBits))<<rankBits | uint32(bits.TrailingZeros64(hash|1<<(32+rankBits))+1))
}

func (h *hyperLogLog) enter(entry uint32) {
	if h.ranks != nil {
		rank := &h.ranks[entry>>(32-registerBits)]
		*rank = max(*rank, byte(entry&(1<<rankBits-1)))
	} else if at, found := slices.BinarySearch(h.entries, entry); !found {
		if h.entries = slices.Insert(h.entries, at, entry); len(h.entries) > mostEntries {
			h.useRegisters()
		}
	}
}

func (h *hyperLogLog) useRegisters() {
	if entries := h.entries; h.ranks == nil {
		*h = hyperLogLog{ranks: make([]byte, registers)}
		for _, entry := range entries {
			h.enter(entry)
		}
	}
}

func (h *hyperLogLog) merge(data []byte) {
	if len(data) == registers {
		h.useRegisters()
		for i, rank := range data {
			h.ranks[i] = max(h.ranks[i], rank)
		}
		return
	}
	for entry := range slices.Chunk(data, 4) {
		h.enter(binary.LittleEndian.Uint32(entry))
	}
}

func (h *hyperLogLog) appendTo(dst []byte) []byte {
	return append(append(dst, rawbytes.Of(h.entries)...), h.ranks...)
}

// estimate follows "New cardinality estimation algorithms for HyperLogLog sketches" (Ertl), which needs no table of biases.
func (h *hyperLogLog) estimate() int64 {
	if h.ranks == nil {
		return int64(len(h.entries))
	}
	var sum, empty float64
	for _, rank := range h.ranks {
		if rank == 0 {
			empty++
		} else {
			sum += 1 / float64(uint64(1)<<rank)
		}
	}
	sum += empty
	for x, weight := empty/registers, float64(registers); x > 1e-9 && x < 1; weight *= 2 {
		x *= x
		sum += x * weight
	}
	return int64(math.Round(registers * registers / (2 * math.Ln2 * sum)))
}

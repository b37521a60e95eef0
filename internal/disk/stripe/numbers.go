package stripe

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/intpack"
)

// A dictionary of numbers lists them in the order in which they first occur, so that the frequent ones tend to have low indexes.
//
//	uvarint entries | sequences of up to intpack.MaxValues of them

// load sets e.numbers to the codes, the lengths or the bits of v's rows. A NULL number repeats its neighbour, which costs the least.
func (e *Encoder) load(v *vector.Vector) {
	e.numbers = resize(e.numbers, v.Len)
	switch slots, width := v.Slots(); {
	case v.Packed:
		kernel.DecodeInts(e.numbers, slots, width, 0)
	case v.Type.Kind.Variable():
		for i := range e.numbers {
			e.numbers[i] = int64(v.Offsets[i+1] - v.Offsets[i])
		}
		return
	default:
		copy(e.numbers, rawbytes.As[int64](slots))
	}
	first := v.Nulls.RunEnd(0)
	for i := v.Nulls.Next(0); i >= 0 && first < v.Len; i = v.Nulls.Next(i + 1) {
		e.numbers[i] = e.numbers[max(i-1, first)]
	}
}

// index lists the distinct numbers in e.entries, and the index of each row's in e.indexes. It gives up if that would not save a sixth of
// the bytes that the numbers take without it.
func (e *Encoder) index(storedBytes int) bool {
	rows := len(e.numbers)
	if storedBytes < rows/2 {
		return false
	}
	entryBits := bits.Len64(uint64(slices.Max(e.numbers) - slices.Min(e.numbers)))
	most := 0
	for indexBits := 1; 1<<indexBits < 2*rows && entryBits > 0; indexBits++ {
		// Indexes take about a bit less than the greatest needs.
		most = max(most, min(1<<indexBits, (8*storedBytes*5/6-rows*max(indexBits-1, 1))/entryBits))
	}
	slotBits := bits.Len(uint(most)) + 1
	e.slots, e.entries, e.indexes = resize(e.slots, 1<<slotBits), e.entries[:0], resize(e.indexes, rows)
	clear(e.slots)
	for i, n := range e.numbers {
		slot := uint64(n) * 0x9E3779B97F4A7C15 >> (64 - slotBits)
		for e.slots[slot] != 0 && e.entries[e.slots[slot]-1] != n {
			slot = (slot + 1) & (1<<slotBits - 1)
		}
		if e.slots[slot] == 0 {
			const hopeless = 1024
			if len(e.entries) == most || i == hopeless && len(e.entries) > hopeless*63/64 {
				return false
			}
			e.entries = append(e.entries, n)
			e.slots[slot] = int32(len(e.entries))
		}
		e.indexes[i] = int64(e.slots[slot] - 1)
	}
	return true
}

func (e *Encoder) appendEntries(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(e.entries)))
	for part := range slices.Chunk(e.entries, intpack.MaxValues) {
		dst = intpack.Append(dst, part)
	}
	return dst
}

// readSlots decodes the pieces of a column of numbers or codes into slots of some width.
func (r *Reader) readSlots(slots []byte, width int, d *description, prelude []byte) bool {
	switch width {
	case 0:
		return true
	case 1:
		return readNumbers(r, slots, d, prelude)
	case 2:
		return readNumbers(r, rawbytes.As[uint16](slots), d, prelude)
	case 4:
		return readNumbers(r, rawbytes.As[uint32](slots), d, prelude)
	default:
		return readNumbers(r, rawbytes.As[uint64](slots), d, prelude)
	}
}

func readNumbers[T intpack.Unsigned](r *Reader, dst []T, d *description, prelude []byte) (ok bool) {
	for i, piece := range r.pieces {
		from, to := r.rowsOf(i)
		if rest, ok := intpack.Decode(&r.numbers, dst[from:to], piece); !ok || len(rest) > 0 {
			return false
		}
	}
	if d.flags&flagIndexed == 0 {
		return true
	}
	count, size := binary.Uvarint(prelude)
	if size <= 0 || count > uint64(r.head.Rows) {
		return false
	}
	r.entries, prelude = resize(r.entries, int(count)), prelude[size:]
	entries := rawbytes.As[T](rawbytes.Of(r.entries))[:count]
	for from := 0; from < len(entries); from += intpack.MaxValues {
		if prelude, ok = intpack.Decode(&r.numbers, entries[from:min(from+intpack.MaxValues, len(entries))], prelude); !ok {
			return false
		}
	}
	for i, index := range dst {
		if uint64(index) >= uint64(len(entries)) {
			return false
		}
		dst[i] = entries[index]
	}
	return true
}

// resize returns n elements of any content, in the memory of s if that is large enough.
func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

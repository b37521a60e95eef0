package block

import (
	"encoding/binary"
	"math/bits"
)

// The narrow codec is bit packing: it drops the high bits that small numbers leave unused, which S2 cannot do. It treats a section as
// frames of 32 words, and each word as lanes of 8, 16 or 32 bits. The lanes of a word are all shifted at once.
//
//	each frame: u8 framing | its words, with only the kept bits of each lane
//	the bytes after the last whole frame, as they are
const (
	frameWords = 32
	frameBytes = 8 * frameWords
)

// framing says how a frame is stored. Its low 5 bits are the bits kept of a lane, and the next 2 the size of a lane.
type framing uint8

const (
	laneShift         = 5
	verbatim  framing = 3 << laneShift
	// rising frames hold each word's difference from the one before, which suits keys and offsets.
	rising framing = 1 << 7
)

func (f framing) kept() uint { return uint(f & (1<<laneShift - 1)) }
func (f framing) lane() uint { return 8 << (f >> laneShift & 3) }

func (f framing) storedBytes() int {
	if f == verbatim {
		return frameBytes
	}
	return frameBytes * int(f.kept()) >> bits.TrailingZeros(f.lane())
}

// low returns a word with the n lowest bits of each lane.
func (f framing) low(n uint) uint64 {
	ones := [...]uint64{0x01010101_01010101, 0x00010001_00010001, 0x00000001_00000001, 1}[f>>laneShift&3]
	return ones<<(n&63) - ones
}

// tightest returns the smallest framing for words whose bitwise OR is union.
func tightest(union uint64) framing {
	best := verbatim
	for size := 2; size >= 0; size-- {
		lane := 8 << size
		union = (union | union>>lane) & (1<<lane - 1)
		// Unpacking is slow, so saving only an eighth, such as the top bit of ASCII text, is not worth it.
		if kept := bits.Len64(union); kept < lane-lane/8 {
			if f := framing(size<<laneShift | kept); f.storedBytes() < best.storedBytes() {
				best = f
			}
		}
	}
	return best
}

func wordAt(data []byte, i int) uint64 { return binary.LittleEndian.Uint64(data[8*i:]) }

// planFrames appends the best framing of each frame, and returns the length of the narrowed section.
func planFrames(plan []framing, section []byte) (_ []framing, length int) {
	var previous uint64
	for ; len(section) >= frameBytes; section = section[frameBytes:] {
		var words, steps uint64
		for i := range frameWords {
			word := wordAt(section[:frameBytes], i)
			words, steps, previous = words|word, steps|(word-previous), word
		}
		f := tightest(words)
		if other := tightest(steps); other.storedBytes() < f.storedBytes() {
			f = other | rising
		}
		plan, length = append(plan, f), length+1+f.storedBytes()
	}
	return plan, length + len(section)
}

func appendNarrowed(dst, section []byte, plan []framing) []byte {
	var previous uint64
	for _, f := range plan {
		if dst = append(dst, byte(f)); f == verbatim {
			dst = append(dst, section[:frameBytes]...)
		} else {
			dst = f.pack(dst, (*[frameBytes]byte)(section), previous)
		}
		previous, section = wordAt(section, frameWords-1), section[frameBytes:]
	}
	return append(dst, section...)
}

func (f framing) pack(dst []byte, frame *[frameBytes]byte, previous uint64) []byte {
	var out uint64
	kept, lane, filled := f.kept(), f.lane(), uint(0)
	for i := range frameWords {
		word := wordAt(frame[:], i)
		if f&rising != 0 {
			word, previous = word-previous, word
		}
		free := lane - filled
		out |= word & f.low(free) << (filled & 63)
		if filled += kept; filled >= lane {
			dst, filled = binary.LittleEndian.AppendUint64(dst, out), filled-lane
			out = word >> (free & 63) & f.low(filled)
		}
	}
	return dst
}

// widen fills dst from a narrowed section, and reports whether that was well formed.
func widen(dst, stored []byte) bool {
	var previous uint64
	for ; len(dst) >= frameBytes; dst = dst[frameBytes:] {
		if len(stored) == 0 {
			return false
		}
		f := framing(stored[0])
		if f != verbatim && (f&verbatim == verbatim || f.kept() >= f.lane()) || len(stored) <= f.storedBytes() {
			return false
		}
		switch frame := (*[frameBytes]byte)(dst); {
		case f == verbatim:
			copy(frame[:], stored[1:])
		case f.kept() == 0:
			clear(frame[:])
		default:
			f.unpack(frame, stored[1:])
		}
		for i := 0; f&rising != 0 && i < frameWords; i++ {
			previous += wordAt(dst, i)
			binary.LittleEndian.PutUint64(dst[8*i:], previous)
		}
		previous, stored = wordAt(dst, frameWords-1), stored[1+f.storedBytes():]
	}
	return copy(dst, stored) == len(dst) && len(stored) == len(dst)
}

func (f framing) unpack(frame *[frameBytes]byte, stored []byte) {
	// in is the current stored word, and left the number of unread bits in each of its lanes.
	var in uint64
	kept, lane, left, all := f.kept(), f.lane(), uint(0), f.low(f.kept())
	for i := range frameWords {
		word := in >> ((lane - left) & 63)
		if left < kept {
			old := f.low(left)
			in, stored = wordAt(stored, 0), stored[8:]
			word, left = word&old|in<<(left&63)&^old, left+lane
		}
		binary.LittleEndian.PutUint64(frame[8*i:], word&all)
		left -= kept
	}
}

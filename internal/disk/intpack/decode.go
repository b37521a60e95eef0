// Package intpack encodes short sequences of integers in few bits. A sequence does not store its length, and takes one of four forms:
//
//	frame   u8 bits, plus 128 if there is a step | varint base | uvarint step | a number n for each value, which is base + step * n
//	patched u8 65 | marks of the large values | a frame of the values without their high bits | a frame of what the large ones lack
//	deltas  u8 66 | varint first value | the sequence of the differences between neighbours
//	runs    u8 67 | marks of the values that start a run | the sequence of the runs' values
//
// A sequence within another has a form that comes earlier in this list. All arithmetic wraps, so values can be
// decoded straight into the narrowest type that holds them.
package intpack

import (
	"encoding/binary"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// MaxValues is the greatest length of a sequence.
const MaxValues = 256

// form is the first byte of a sequence. Any value below formPatched is the bits of a frame.
type form uint8

const (
	formPatched form = 65 + iota
	formDeltas
	formRuns
	anyForm
	hasStep form = 128
)

// Unsigned is a type that values are decoded into.
type Unsigned interface {
	uint8 | uint16 | uint32 | uint64
}

// Decoder is the memory that decoding needs. Its zero value is ready.
type Decoder struct {
	patches [MaxValues]uint64
}

// Decode fills dst, which has at most MaxValues, from the sequence that src starts with. It returns the rest of src, and whether the
// sequence is well formed. It is faster if src has some spare capacity.
func Decode[T Unsigned](d *Decoder, dst []T, src []byte) (rest []byte, ok bool) {
	return decode(d, dst, src, anyForm)
}

func decode[T Unsigned](d *Decoder, dst []T, src []byte, below form) (_ []byte, ok bool) {
	if len(src) == 0 || len(dst) == 0 {
		return nil, false
	}
	f, src := form(src[0]), src[1:]
	switch {
	case f&^hasStep < formPatched:
		return decodeFrame(dst, src, f)
	case f >= below:
		return nil, false
	case f == formDeltas:
		first, size := binary.Varint(src)
		if size <= 0 {
			return nil, false
		}
		src, ok = decode(d, dst[1:], src[size:], f)
		dst[0] = T(first)
		addUp(dst)
		return src, ok
	}
	var marks Marks
	if src, ok = marks.Read(src, len(dst)); !ok {
		return nil, false
	}
	count := marks.Count()
	if f == formRuns {
		if src, ok = decode(d, dst[len(dst)-count:], src, f); !ok || marks[0]&1 == 0 {
			return nil, false
		}
		expandRuns(dst, &marks, count)
		return src, true
	}
	patches := rawbytes.As[T](rawbytes.Of(d.patches[:]))[:count]
	src, _ = decode(d, dst, src, f)
	src, ok = decode(d, patches, src, f)
	addPatches(dst, patches, &marks)
	return src, ok
}

func decodeFrame[T Unsigned](dst []T, src []byte, f form) (_ []byte, ok bool) {
	base, size := binary.Varint(src)
	step, width := uint64(1), int(f&^hasStep)
	if size > 0 && f&hasStep != 0 {
		src = src[size:]
		step, size = binary.Uvarint(src)
	}
	end := size + (len(dst)*width+7)/8
	if size <= 0 || end > len(src) || width != kernel.PackedBits(width) {
		return nil, false
	}
	kernel.Unpack(dst, src[size:end], width, uint64(base), step)
	return src[end:], true
}

func addUp[T Unsigned](values []T) {
	var sum T
	for i, v := range values {
		sum += v
		values[i] = sum
	}
}

// expandRuns spreads the values at the end of dst over their runs. None is overwritten before its last use.
func expandRuns[T Unsigned](dst []T, starts *Marks, runs int) {
	at := len(dst) - runs - 1
	for from := 0; from < len(dst); from += 64 {
		word, part := starts[from/64], dst[from:min(from+64, len(dst))]
		for i := range part {
			at, word = at+int(word&1), word>>1
			part[i] = dst[at]
		}
	}
}

func addPatches[T Unsigned](dst, patches []T, marks *Marks) {
	next := 0
	for w, word := range marks {
		for ; word != 0; word &= word - 1 {
			dst[64*w+bits.TrailingZeros64(word)] += patches[next]
			next++
		}
	}
}

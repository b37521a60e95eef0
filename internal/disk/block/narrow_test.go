package block

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// numbers returns 3,001 numbers of a width, and a few more bytes.
func numbers(width int, next func() uint64) (section []byte) {
	for range 3001 {
		section = append(section, binary.LittleEndian.AppendUint64(nil, next())[:width]...)
	}
	return append(section, "end"...)
}

func TestSmallNumbersAreStoredInTheirBits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	fits := func(section []byte, width, bits int) {
		t.Helper()
		b := &Block{Kind: Leaf, FirstKey: []byte("k"), Sections: [][]byte{section}}
		stored := new(Encoder).Encode(b)
		got, err := decode(stored)
		check.OK(t, err)
		check.Equal(t, got, b)
		if most := len(section)*bits/(8*width) + 2*frameBytes; bits < 7*width && len(stored) > most {
			t.Errorf("%d bits in %d bytes: stored in %d bytes, want at most %d", bits, width, len(stored), most)
		}
	}
	for _, width := range []int{1, 2, 4} {
		for bits := range 8*width + 1 {
			fits(numbers(width, func() uint64 { return random.Uint64() & (1<<bits - 1) }), width, bits)
		}
	}
	var last uint64
	fits(numbers(4, func() uint64 { last += 1000 + random.Uint64N(1000); return last }), 4, 12)
}

func TestDamagedFramesAreRefused(t *testing.T) {
	section := bytes.Repeat([]byte{1, 5, 2}, 200)
	plan, length := planFrames(nil, section)
	stored, dst := appendNarrowed(nil, section, plan), make([]byte, len(section))
	check.Equal(t, len(stored), length)
	for end := range stored {
		check.Equal(t, widen(dst, stored[:end]), false)
	}
	for f := range 256 {
		stored[0] = byte(f)
		if widen(dst, stored) && framing(f).storedBytes() > frameBytes {
			t.Errorf("framing %#x was taken", f)
		}
	}
}

package kernel

import (
	"math/rand/v2"
	"testing"
)

func TestUnpack(t *testing.T) {
	for _, test := range []func(*testing.T){testUnpack[uint8], testUnpack[uint16], testUnpack[uint32], testUnpack[uint64]} {
		test(t)
		undo := UsePortable()
		test(t)
		undo()
	}
}

func testUnpack[T code](t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		bits, count := PackedBits(rng.IntN(65)), rng.IntN(100)
		base, step := rng.Uint64(), rng.Uint64()>>rng.IntN(64)
		packed := make([]byte, (count*bits+7)/8+rng.IntN(2)*rng.IntN(40))
		for i := range packed {
			packed[i] = byte(rng.Uint32())
		}
		got := make([]T, count+1)
		Unpack(got[:count], packed[:(count*bits+7)/8], bits, base, step)
		for i := range got {
			var n uint64
			for bit := 0; bit < bits && i < count; bit++ {
				at := i*bits + bit
				n |= uint64(packed[at/8]>>(at%8)&1) << bit
			}
			if want := T(base + step*n); i < count && got[i] != want || i == count && got[i] != 0 {
				t.Fatalf("number %d of %d with %d bits is %T %d, and not %d", i, count, bits, want, got[i], want)
			}
		}
	}
}

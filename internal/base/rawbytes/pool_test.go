package rawbytes

import (
	"math/rand/v2"
	"testing"
)

func TestTakenBuffersDoNotOverlap(t *testing.T) {
	random, held := rand.New(rand.NewPCG(1, 1)), make([][]uint32, 16)
	for range 2000 {
		i := random.IntN(len(held))
		for _, x := range held[i][:cap(held[i])] {
			if x != uint32(i) {
				t.Fatalf("buffer %d has a value of buffer %d", i, x)
			}
		}
		Give(held[i])
		n := random.IntN(1 << random.IntN(15))
		if held[i] = Take[uint32](n); random.IntN(4) == 0 {
			held[i] = make([]uint32, n)
		}
		if len(held[i]) != n || cap(held[i]) > n+n/4+2 {
			t.Fatalf("asked for %d, and got %d of %d", n, len(held[i]), cap(held[i]))
		}
		for at := range cap(held[i]) {
			held[i][:at+1][at] = uint32(i)
		}
	}
}

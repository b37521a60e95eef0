package hashindex

import (
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestEqualHashesGetOneID(t *testing.T) {
	const batches, rows = 20, 300
	for seed := range uint64(40) {
		random, want := rand.New(rand.NewPCG(seed, 0)), map[uint64]ID{}
		var x Index
		if seed%2 == 0 {
			x = Fixed(batches * rows)
		}
		hashes, ids := make([]uint64, rows), make([]ID, rows)
		for range batches {
			for i := range hashes {
				// Many hashes start at one slot, and one is zero, as an empty slot's is.
				n := random.Uint64N(1 << (seed % 13))
				hashes[i] = n << (seed % 7) * (1<<32 + 1)
			}
			x.Find(ids, hashes)
			for i, hash := range hashes {
				check.Equal(t, ids[i], want[hash])
			}
			if seed%2 == 1 {
				x.Reserve(rows, 0)
			}
			for _, i := range x.Claim(ids, hashes, nil) {
				check.Equal(t, want[hashes[i]], None)
				want[hashes[i]] = ID(len(want) + 1)
			}
			for i, hash := range hashes {
				check.Equal(t, ids[i], want[hash])
				check.Equal(t, x.Search(hash, func(ID) bool { return true }), want[hash])
			}
		}
		check.Equal(t, x.Len(), len(want))
	}
}

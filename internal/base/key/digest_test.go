package key

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
)

func appendNumbers(k []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		k = Append(k, value.Value{Int: n, Type: value.Type{Kind: value.Int64}})
	}
	return k
}

func TestDigestsNeverContradictTheOrderOfKeys(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	keys := make([][]byte, 50_000)
	for i := range keys {
		for range random.IntN(12) {
			switch random.IntN(8) {
			case 0:
				keys[i] = append(keys[i], byte(random.Uint32()))
			case 1, 2:
				keys[i] = appendNumbers(keys[i], int64(random.Uint64())>>random.IntN(64))
			default:
				keys[i] = appendNumbers(keys[i], random.Int64N(3))
			}
		}
		keys[i] = keys[i][:random.IntN(len(keys[i])+1)]
	}
	slices.SortFunc(keys, bytes.Compare)
	for i, k := range keys[1:] {
		if Digest(keys[i]) > Digest(k) {
			t.Fatalf("%x comes before %x, but their digests are %x and %x", keys[i], k, Digest(keys[i]), Digest(k))
		}
	}
}

func TestDigestsTellApartKeysOfSmallNumbers(t *testing.T) {
	a, b := appendNumbers(nil, 100, 10, 1_000_000, 14), appendNumbers(nil, 100, 10, 1_000_000, 15)
	if Digest(a) >= Digest(b) {
		t.Fatalf("the digests are %x and %x", Digest(a), Digest(b))
	}
}

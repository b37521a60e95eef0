package fsst

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func prose(rng *rand.Rand, size int) (text []byte) {
	words := strings.Fields("a leaf holds the versions of its keys as columns, and \x00\x00\x00 or \xff\xff are bytes like any other")
	for len(text) < size {
		text = append(append(text, words[rng.IntN(len(words))]...), ' ')
	}
	return text[:size]
}

func noise(rng *rand.Rand, size int) []byte {
	text := make([]byte, size)
	for i := range text {
		text[i] = byte(rng.Uint32())
	}
	return text
}

// roundTrip returns the compressed size.
func roundTrip(t *testing.T, e *Encoder, text []byte) int {
	t.Helper()
	var table Table
	r := codec.NewReader(e.Append(nil))
	table.Read(&r)
	check.OK(t, r.Err())
	check.Equal(t, r.Len(), 0)
	codes, got := e.Encode(nil, text), make([]byte, len(text)+1)
	check.Equal(t, table.Decode(got, codes), false)
	check.Equal(t, len(text) > 0 && table.Decode(got[:len(text)-1], codes), false)
	check.Equal(t, table.Decode(got[:len(text)], codes), true)
	check.Equal(t, string(got[:len(text)]), string(text))
	return len(codes)
}

func TestRoundTrip(t *testing.T) {
	rng, e := rand.New(rand.NewPCG(1, 2)), new(Encoder)
	for _, sample := range [][]byte{nil, make([]byte, 2*MaxSampleBytes), noise(rng, 5000), prose(rng, 10), prose(rng, 16<<10)} {
		e.Train(sample)
		for size := range 300 {
			roundTrip(t, e, prose(rng, size))
			roundTrip(t, e, append(append(prose(rng, size), noise(rng, size%7)...), make([]byte, size%11)...))
		}
	}
	if size := roundTrip(t, e, prose(rng, 40_000)); size > 10_000 {
		t.Errorf("40,000 bytes of a few words take %d", size)
	}
}

func FuzzDecode(f *testing.F) {
	text, e := prose(rand.New(rand.NewPCG(1, 2)), 200), new(Encoder)
	e.Train(text)
	f.Add(uint8(len(text)), e.Encode(e.Append(nil), text))
	f.Fuzz(func(t *testing.T, length uint8, data []byte) {
		var table Table
		r, text := codec.NewReader(data), make([]byte, length)
		if table.Read(&r); r.Err() == nil && table.Decode(text, r.Take(r.Len())) {
			roundTrip(t, e, text)
		}
		own := new(Encoder)
		own.Train(data)
		roundTrip(t, own, data)
	})
}

package generator

import (
	"math/rand/v2"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// random is the generator's only source of randomness, so that a seed decides everything.
type random struct{ *rand.Rand }

func newRandom(seed uint64) random {
	const stream = 0x4b695669
	return random{rand.New(rand.NewPCG(seed, stream))}
}

func (r random) oneIn(n int) bool { return r.IntN(n) == 0 }

// pick returns one of the choices. Listing a choice twice makes it twice as likely.
func pick[T any](r random, choices ...T) T { return choices[r.IntN(len(choices))] }

// sometimes returns text one time in n.
func (r random) sometimes(n int, text string) string {
	if r.oneIn(n) {
		return text
	}
	return ""
}

// Config returns the configuration that a seed's script starts with.
func Config(seed uint64) script.Config { return newRandom(seed).config() }

// config mostly makes things tiny, so that a few hundred rows are a deep tree over many segments.
func (r random) config() script.Config {
	c := script.Config{
		Via:          pick(r, script.Embedded, script.Embedded, script.Embedded, script.FirstNode, script.SecondNode, script.Client),
		LeafRows:     pick(r, 4, 8, 32, 200, 0),
		LeafBytes:    pick(r, 512, 2<<10, 8<<10, 0),
		Fanout:       pick(r, 4, 4, 8, 0),
		SegmentBytes: pick(r, 16<<10, 64<<10, 0),
		MemoryBytes:  pick(r, 128<<10, 1<<20, 0, 0, 0),
		SplitBytes:   pick(r, 16<<10, 0, 0, 0, 0),
		SpillBytes:   pick(r, 2<<10, 0, 0, 0),
		Retain:       r.oneIn(4),
		NoPruning:    r.oneIn(5),
		NoKernels:    r.oneIn(5),
	}
	c.Replicated = c.Via != script.Embedded && r.oneIn(2)
	c.Replace = c.Replicated && r.oneIn(2)
	return c
}

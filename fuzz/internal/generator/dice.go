package generator

import (
	"math/rand/v2"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// dice is the one source of chance, so that a seed decides everything.
type dice struct{ *rand.Rand }

func newDice(seed uint64) dice {
	const stream = 0x4b695669
	return dice{rand.New(rand.NewPCG(seed, stream))}
}

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

// pick returns one of the choices. Naming one twice makes it twice as likely.
func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// sometimes returns text one time in n.
func (d dice) sometimes(n int, text string) string {
	if d.oneIn(n) {
		return text
	}
	return ""
}

// Config returns the configuration that a seed's script starts with.
func Config(seed uint64) script.Config { return newDice(seed).config() }

// config mostly makes things tiny, so that a few hundred rows are a deep tree over many segments.
func (d dice) config() script.Config {
	c := script.Config{
		Via:          pick(d, script.Embedded, script.Embedded, script.Embedded, script.FirstNode, script.SecondNode, script.Client),
		LeafRows:     pick(d, 4, 8, 32, 200, 0),
		LeafBytes:    pick(d, 512, 2<<10, 8<<10, 0),
		Fanout:       pick(d, 4, 4, 8, 0),
		SegmentBytes: pick(d, 16<<10, 64<<10, 0),
		MemoryBytes:  pick(d, 128<<10, 1<<20, 0, 0, 0),
		SplitBytes:   pick(d, 16<<10, 0, 0, 0, 0),
		SpillBytes:   pick(d, 2<<10, 0, 0, 0),
		Retain:       d.oneIn(4),
		NoPruning:    d.oneIn(5),
		NoKernels:    d.oneIn(5),
	}
	c.Replicated = c.Via != script.Embedded && d.oneIn(2)
	c.Replace = c.Replicated && d.oneIn(2)
	return c
}

package fsst

import (
	"cmp"
	"slices"
	"sync"
)

// MaxSampleBytes is the most that Train looks at.
const MaxSampleBytes = 32 << 10

// A token is a code, or 256 plus a byte that has no code.
const tokens = 512

// trainer counts how often each token, and each pair of tokens, occurs in a sample.
type trainer struct {
	singles [tokens]uint16
	pairs   [tokens * tokens]uint16
	// seen lists the pairs that were counted, so that the others need no visit.
	seen       []uint32
	gains      map[symbol]int
	candidates []candidate
}

type symbol struct {
	word   uint64
	length uint8
}

type candidate struct {
	symbol
	gain int
}

var trainers = sync.Pool{New: func() any { return &trainer{gains: map[symbol]int{}} }}

// Train makes a table for texts that are like sample. Each round compresses a part of the sample, and keeps the symbols and the pairs of
// symbols that would have covered the most bytes.
func (e *Encoder) Train(sample []byte) {
	const rounds = 7
	t := trainers.Get().(*trainer)
	defer trainers.Put(t)
	sample = sample[:min(len(sample), MaxSampleBytes)]
	e.Table = Table{}
	e.index()
	for round := 1; round <= rounds; round++ {
		t.count(e, sample[:len(sample)*min(round+1, rounds-1)/(rounds-1)], round < rounds)
		t.rank(&e.Table)
		e.Table = t.best()
		e.index()
	}
}

func (t *trainer) count(e *Encoder, text []byte, pairs bool) {
	for previous := -1; len(text) > 0; {
		m := e.next(text)
		token := int(m & 0xFF)
		if m == escaped {
			token = 256 + int(text[0])
		} else if m>>8 > 1 {
			// The first byte on its own remains a candidate.
			t.singles[256+int(text[0])]++
		}
		if t.singles[token]++; pairs && previous >= 0 {
			pair := previous*tokens + token
			if t.pairs[pair]++; t.pairs[pair] == 1 {
				t.seen = append(t.seen, uint32(pair))
			}
		}
		previous, text = token, text[m>>8:]
	}
}

func (t *Table) symbolOf(token uint32) symbol {
	if token >= 256 {
		return symbol{uint64(token - 256), 1}
	}
	return symbol{t.words[token], t.lengths[token]}
}

// rank lists the candidates, best first, and resets the counts.
func (t *trainer) rank(table *Table) {
	// A byte without a code takes two, and slows decoding.
	const singleByteWeight, leastPairs = 4, 3
	clear(t.gains)
	for token, count := range t.singles {
		if s := table.symbolOf(uint32(token)); count > 0 && s.length == 1 {
			t.gains[s] += singleByteWeight * int(count)
		} else if count > 0 {
			t.gains[s] += int(s.length) * int(count)
		}
	}
	for _, pair := range t.seen {
		first, second, count := table.symbolOf(pair/tokens), table.symbolOf(pair%tokens), int(t.pairs[pair])
		if t.pairs[pair] = 0; count >= leastPairs && first.length < MaxSymbolBytes {
			both := symbol{first.word | second.word<<(8*first.length), min(first.length+second.length, MaxSymbolBytes)}
			t.gains[both] += int(both.length) * count
		}
	}
	t.singles, t.seen, t.candidates = [tokens]uint16{}, t.seen[:0], t.candidates[:0]
	for s, gain := range t.gains {
		t.candidates = append(t.candidates, candidate{s, gain})
	}
	slices.SortFunc(t.candidates, func(a, b candidate) int {
		if a.gain != b.gain {
			return b.gain - a.gain
		}
		return cmp.Or(cmp.Compare(a.word, b.word), cmp.Compare(a.length, b.length))
	})
}

// best returns a table of the best candidates that have a slot to themselves.
func (t *trainer) best() (table Table) {
	var taken [1 << slotBits]bool
	chosen := t.candidates[:0]
	for _, c := range t.candidates {
		if c.length > 2 {
			if taken[slotOf(c.word)] {
				continue
			}
			taken[slotOf(c.word)] = true
		}
		if chosen = append(chosen, c); len(chosen) == maxSymbols {
			break
		}
	}
	slices.SortStableFunc(chosen, func(a, b candidate) int { return cmp.Compare(a.length, b.length) })
	for code, c := range chosen {
		table.words[code], table.lengths[code] = c.word, c.length
	}
	return table
}

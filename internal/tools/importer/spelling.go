package importer

import (
	"bytes"
	"context"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// 1.1 and 1.10 are one number, but two versions or two sections, so a column that has both stays text. A column that only mixes lengths, as
// the prices 1.5 and 2.50 do, holds numbers.

// mostSpelledNumbers bounds the numbers whose spelling is remembered, in all columns together.
const mostSpelledNumbers = 1 << 20

// fractionLengths has, for each length of a fraction without its trailing zeros, a bit for
// each length that such a fraction was written in. Two spellings of one number need two bits.
type fractionLengths [value.DecimalDigits + 1]uint32

// add takes a number that ends in a fraction of so many digits.
func (f *fractionLengths) add(text []byte, written int) {
	if written < len(f) {
		f[significantDigits(text, written)] |= 1 << written
	}
}

func (f *fractionLengths) merge(other *fractionLengths) {
	for i := range f {
		f[i] |= other[i]
	}
}

func (f *fractionLengths) anyMixed() bool {
	for _, written := range f {
		if bits.OnesCount32(written) > 1 {
			return true
		}
	}
	return false
}

// isMixed reports whether the column may have a number in another spelling too.
func (f *fractionLengths) isMixed(text []byte, written int) bool {
	return written < len(f) && bits.OnesCount32(f[significantDigits(text, written)]) > 1
}

func significantDigits(text []byte, written int) int {
	n := written
	for n > 0 && text[len(text)-1-(written-n)] == '0' {
		n--
	}
	return n
}

// fractionLength counts the digits after the point. It reports false for a number with an exponent, and for NaN.
func fractionLength(text []byte, point byte) (digits int, plain bool) {
	_, fraction, _ := bytes.Cut(text, []byte{point})
	return len(fraction), len(text) > 0 && isDigit(text[len(text)-1]) && !bytes.ContainsAny(text, "eE")
}

type spelledNumber struct {
	column int
	bits   int64
}

// findRespellings reads the file again if a column of floats may have a number in two spellings, and makes text of each that does.
func (f *csvFile) findRespellings(ctx context.Context, guesses []guess) error {
	var suspects []int
	for i := range guesses {
		if g := &guesses[i]; g.given.Kind == value.Null && !g.isText() && g.left[0].Kind == value.Float64 && g.lengths.anyMixed() {
			suspects = append(suspects, i)
		}
	}
	if len(suspects) == 0 {
		return nil
	}
	written := map[spelledNumber]uint8{}
	return f.eachParsedChunk(ctx, nil, func(s *parsedChunk) (func() error, error) {
		return func() error {
			for _, i := range suspects {
				guesses[i].findRespelling(s, i, written)
			}
			return nil
		}, nil
	})
}

// findRespelling looks for a number with two spellings. written has the length of the fraction that each number first had.
func (g *guess) findRespelling(s *parsedChunk, column int, written map[spelledNumber]uint8) {
	var v value.Value
	for _, c := range s.columns[column] {
		if len(g.left) == 0 {
			return
		}
		p, text := &g.left[0], trim(s.text(c))
		length, plain := fractionLength(text, p.style.point())
		if !plain || !g.lengths.isMixed(text, length) || !p.parse(&v, text) {
			continue
		}
		switch first, seen := written[spelledNumber{column, v.Int}]; {
		case seen && int(first) != length:
			g.respelled.note(s.line(c), text)
			g.left = nil
		case !seen && len(written) < mostSpelledNumbers:
			written[spelledNumber{column, v.Int}] = uint8(length)
		}
	}
}

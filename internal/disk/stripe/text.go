package stripe

import (
	"slices"

	"github.com/klauspost/compress/s2"

	"github.com/kivi-engine/kivi/internal/disk/fsst"
)

// textCodec says how the text of each piece of a column is compressed. The numbers are stored: only append.
type textCodec uint8

const (
	codecRaw textCodec = iota
	codecSymbols
	codecS2
	unknownCodec
)

// canHold reports whether stored text may have some length, so that damage cannot cause a huge allocation.
func (c textCodec) canHold(stored []byte, length int) bool {
	switch {
	case c == codecRaw || length == 0:
		return length == len(stored)
	case c == codecSymbols:
		return length <= fsst.MaxSymbolBytes*len(stored)
	default:
		own, err := s2.DecodedLen(stored)
		return err == nil && own == length
	}
}

// expand fills dst from stored text, and reports whether that was well formed.
func (c textCodec) expand(dst, stored []byte, symbols *fsst.Table) bool {
	switch {
	case !c.canHold(stored, len(dst)):
		return false
	case c == codecRaw || len(dst) == 0:
		copy(dst, stored)
		return true
	case c == codecSymbols:
		return symbols.Decode(dst, stored)
	default:
		_, err := s2.Decode(dst, stored)
		return err == nil
	}
}

// textEncoder compresses the text of one column. It keeps its symbols for later leaves, since training takes as long as compressing a leaf.
type textEncoder struct {
	codec   textCodec
	symbols *fsst.Encoder
	// share is the compressed size that is expected of the table, as a share of the text. age counts the leaves since its training.
	share float64
	age   int
}

// choose picks the codec for text that will be cut into pieces of about some size. A codec must save a share of the bytes.
func (t *textEncoder) choose(text []byte, pieceBytes int, saving float64, scratch *[]byte) {
	const leastText, oldest, drift, flattery = 128, 64, 1.04, 1.1
	if t.codec = codecRaw; len(text) < leastText {
		return
	}
	sample := sampleOf(text, scratch)
	shareOf := func(c textCodec, part []byte) float64 {
		t.codec = c
		// The sample has enough capacity for its compressed form.
		return float64(len(t.append(sample[len(sample):], part))) / float64(len(part))
	}
	var share float64
	if t.age++; t.symbols != nil {
		share = shareOf(codecSymbols, sample)
	}
	if t.symbols == nil || t.age > oldest || share > drift*t.share {
		if t.symbols == nil {
			t.symbols = new(fsst.Encoder)
		}
		t.symbols.Train(sample)
		// A table does better on the sample that it was trained on than on the next.
		t.age, share = 0, shareOf(codecSymbols, sample)
		t.share = flattery * share
	} else if t.age == 1 {
		t.share = share
	}
	share += float64(len(t.symbols.Append(sample[len(sample):]))) / float64(len(text))
	piece := text[len(text)/2:]
	switch other := shareOf(codecS2, piece[:min(len(piece), max(pieceBytes, 1), fsst.MaxSampleBytes)]); {
	case min(share, other) > 1-saving:
		t.codec = codecRaw
	case share < other:
		t.codec = codecSymbols
	}
}

// sampleOf returns short runs from all over text, in scratch.
func sampleOf(text []byte, scratch *[]byte) []byte {
	const runBytes, runs = 256, 64
	sample := slices.Grow((*scratch)[:0], 3*fsst.MaxSampleBytes)
	if *scratch = sample; len(text) <= runs*runBytes {
		return append(sample, text...)
	}
	for i := range runs {
		// The order is scrambled, since training starts with only the front of the sample.
		sample = append(sample, text[i*37%runs*(len(text)/runs):][:runBytes]...)
	}
	return sample
}

// appendTable appends what a decoder needs before any text.
func (t *textEncoder) appendTable(dst []byte) []byte {
	if t.codec == codecSymbols {
		return t.symbols.Append(dst)
	}
	return dst
}

func (t *textEncoder) append(dst, text []byte) []byte {
	switch {
	case t.codec == codecRaw || len(text) == 0:
		return append(dst, text...)
	case t.codec == codecSymbols:
		return t.symbols.Encode(dst, text)
	default:
		dst = slices.Grow(dst, s2.MaxEncodedLen(len(text)))
		return append(dst, s2.Encode(dst[len(dst):], text)...)
	}
}

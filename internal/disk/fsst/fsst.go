// Package fsst compresses text with a table of up to 255 symbols of up to 8 bytes, each of which a code of one byte stands for. It follows
// "FSST: Fast Random Access String Compression" by Boncz, Neumann and Leis. Unlike with LZ77, a short piece of text compresses as well as a
// long one, and is decoded without its neighbours.
//
//	table  for each length from 1 to 8: u8 symbols | the symbols, shortest first
//	text   codes, where 255 is followed by a byte that stands for itself
package fsst

import (
	"encoding/binary"

	"github.com/kivi-engine/kivi/internal/base/codec"
)

const (
	maxSymbols = 255
	escape     = 255
	// MaxSymbolBytes also bounds how much a text expands when it is decoded.
	MaxSymbolBytes = 8
)

// Table has the symbol of each code. An unused code stands for nothing.
type Table struct {
	// words has the bytes of each symbol, little-endian and padded with zeros.
	words   [256]uint64
	lengths [256]uint8
}

// Append appends the table as it is stored.
func (t *Table) Append(dst []byte) []byte {
	var counts [1 + MaxSymbolBytes]byte
	for _, length := range t.lengths {
		counts[length]++
	}
	dst = append(dst, counts[1:]...)
	for code, length := range t.lengths {
		dst = binary.LittleEndian.AppendUint64(dst, t.words[code])[:len(dst)+int(length)]
	}
	return dst
}

// Read is the inverse of Append.
func (t *Table) Read(r *codec.Reader) {
	code := 0
	for i, count := range r.Take(MaxSymbolBytes) {
		length := i + 1
		symbols := r.Take(int(count) * length)
		if code+int(count) > maxSymbols {
			r.Fail()
			return
		}
		for ; len(symbols) > 0; symbols, code = symbols[length:], code+1 {
			t.words[code], t.lengths[code] = load(symbols)&lowBytes(uint8(length)), uint8(length)
		}
	}
	clear(t.lengths[code:])
}

// load returns the first bytes of text as a word, padded with zeros.
func load(text []byte) uint64 {
	if len(text) >= 8 {
		return binary.LittleEndian.Uint64(text)
	}
	var word [8]byte
	copy(word[:], text)
	return binary.LittleEndian.Uint64(word[:])
}

func lowBytes(n uint8) uint64 { return 1<<(8*uint(n)) - 1 }

// Decode fills dst with the text of codes, and reports whether that has exactly this length.
func (t *Table) Decode(dst, codes []byte) bool {
	const group = 8
	at := 0
	for len(codes) > 0 {
		// Most groups have no escape, and are decoded without a branch.
		for len(codes) >= group && at+group*MaxSymbolBytes+8 <= len(dst) && !hasEscape(binary.LittleEndian.Uint64(codes)) {
			out, n := (*[group*MaxSymbolBytes + 8]byte)(dst[at:]), uint(0)
			n = t.put(out, t.put(out, t.put(out, t.put(out, n, codes[0]), codes[1]), codes[2]), codes[3])
			n = t.put(out, t.put(out, t.put(out, t.put(out, n, codes[4]), codes[5]), codes[6]), codes[7])
			at, codes = at+int(n), codes[group:]
		}
		for len(codes) > 0 && codes[0] != escape {
			word, length := t.words[codes[0]], int(t.lengths[codes[0]])
			switch {
			case at+8 <= len(dst):
				binary.LittleEndian.PutUint64(dst[at:], word)
			case at+length > len(dst):
				return false
			default:
				for i := range length {
					dst[at+i] = byte(word >> (8 * i))
				}
			}
			at, codes = at+length, codes[1:]
		}
		if len(codes) > 0 {
			if len(codes) < 2 || at == len(dst) {
				return false
			}
			dst[at], at, codes = codes[1], at+1, codes[2:]
		}
	}
	return at == len(dst)
}

// put writes a symbol and what pads it, and returns the position after the symbol. Masking the position spares a bounds check.
func (t *Table) put(out *[72]byte, at uint, code byte) uint {
	binary.LittleEndian.PutUint64(out[at&63:at&63+8], t.words[code])
	return at + uint(t.lengths[code])
}

func hasEscape(codes uint64) bool {
	const ones = 0x01010101_01010101
	return (^codes-ones)&codes&(ones<<7) != 0
}

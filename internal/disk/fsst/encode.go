package fsst

import (
	"encoding/binary"
	"slices"
)

const slotBits = 11

// match is a code in its low byte, and the number of bytes that it stands for in its high one.
type match uint16

const escaped match = 1<<8 | escape

// slot has a symbol of at least three bytes. In an empty one, no text has the word under the mask.
type slot struct {
	word, mask uint64
	match      match
}

// Encoder compresses text with the table that it was last trained on.
type Encoder struct {
	Table
	// long is indexed by a hash of three bytes. Of two symbols with the same hash, only the better gets into the table.
	long [1 << slotBits]slot
	// short has the best match of at most two bytes for each pair of bytes.
	short [1 << 16]match
}

func slotOf(word uint64) uint32 { return uint32(word<<8) * 0x9E3779B1 >> (32 - slotBits) }

// index prepares the lookups for the table.
func (e *Encoder) index() {
	for i := range e.long {
		e.long[i] = slot{word: 1}
	}
	for i := range 256 {
		e.short[i] = escaped
	}
	for code, length := range e.lengths {
		if length == 1 {
			e.short[uint8(e.words[code])] = 1<<8 | match(code)
		}
	}
	for done := 256; done < len(e.short); done *= 2 {
		copy(e.short[done:], e.short[:done])
	}
	for code, length := range e.lengths {
		switch word, m := e.words[code], match(length)<<8|match(code); {
		case length == 2:
			e.short[uint16(word)] = m
		case length > 2:
			e.long[slotOf(word)] = slot{word, lowBytes(length), m}
		}
	}
}

// longest returns the best match for the text that starts with word.
func (e *Encoder) longest(word uint64) match {
	s := &e.long[slotOf(word)]
	m, long := e.short[uint16(word)], s.match
	if word&s.mask == s.word {
		m = long
	}
	return m
}

// next is longest for a text of any length but zero.
func (e *Encoder) next(text []byte) match {
	if m := e.longest(load(text)); int(m>>8) <= len(text) {
		return m
	}
	return escaped
}

// Encode appends the codes of text.
func (e *Encoder) Encode(dst, text []byte) []byte {
	n, at := len(dst), 0
	dst = slices.Grow(dst, 2*len(text))[:n+2*len(text)]
	for at+8 <= len(text) {
		word := binary.LittleEndian.Uint64(text[at : at+8])
		m := e.longest(word)
		// The byte is always written, and kept only after an escape.
		binary.LittleEndian.PutUint16(dst[n:n+2], uint16(m&0xFF)|uint16(word<<8))
		n, at = n+1+(int(m&0xFF)+1)>>8, at+int(m>>8)
	}
	for dst = dst[:n]; at < len(text); {
		m := e.next(text[at:])
		if dst = append(dst, byte(m)); m == escaped {
			dst = append(dst, text[at])
		}
		at += int(m >> 8)
	}
	return dst
}

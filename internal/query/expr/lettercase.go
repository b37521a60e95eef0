package expr

import (
	"encoding/binary"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// letterCase is lower or upper. Its value is the first of the 26 letters that it changes.
type letterCase byte

const (
	toLower letterCase = 'A'
	toUpper letterCase = 'a'
)

func (op letterCase) change(c rune) rune {
	switch {
	case op == toLower:
		return unicode.ToLower(c)
	case c == 'ß':
		return 'ẞ' // Go leaves this letter alone, and DuckDB does not.
	default:
		return unicode.ToUpper(c)
	}
}

// eval takes the strings of many plain rows as one text. The ends of the rows move only where a character changes its size.
func (op letterCase) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v := f.eval(e.args[0], rows)
	if v.Packed || rows.Count() <= f.Len/4 {
		return rewrite(func(dst, text []byte) []byte { return op.append(dst, text, nil) }).apply(f, e, rows, v)
	}
	result, first := f.texts(e.Type, v.Nulls), v.Offsets[0]
	row, shift := 0, -first
	moveEnds := func(through uint32, growth int) {
		for ; row <= f.Len && v.Offsets[row]-first <= through; row++ {
			result.Offsets[row] = v.Offsets[row] + shift
		}
		shift += uint32(growth)
	}
	result.Data = op.append(result.Data, v.Data[first:v.Offsets[f.Len]], moveEnds)
	moveEnds(v.Offsets[f.Len]-first, 0)
	return result
}

// append appends text in the other case. It calls resized, unless that is nil, for each character that changes its size.
func (op letterCase) append(dst, text []byte, resized func(at uint32, growth int)) []byte {
	const ones = 0x0101010101010101
	// Adding these sets the high bit of an ASCII byte from the first letter on, and beyond the last.
	fromFirst, pastLast := (0x80-uint64(op))*ones, (0x80-26-uint64(op))*ones
	dst = slices.Grow(dst, len(text))
	for at := 0; at < len(text); {
		for ; at+8 <= len(text); at += 8 {
			word := binary.LittleEndian.Uint64(text[at : at+8])
			if word&highBits != 0 {
				break
			}
			dst = binary.LittleEndian.AppendUint64(dst, word^(word+fromFirst)&^(word+pastLast)&highBits>>2)
		}
		for ; at < len(text) && text[at] < utf8.RuneSelf; at++ {
			if b := text[at]; b-byte(op) < 26 {
				dst = append(dst, b^('a'-'A'))
			} else {
				dst = append(dst, b)
			}
		}
		for at < len(text) && text[at] >= utf8.RuneSelf {
			c, size := utf8.DecodeRune(text[at:])
			before := len(dst)
			if dst = utf8.AppendRune(dst, op.change(c)); len(dst)-before != size && resized != nil {
				resized(uint32(at), len(dst)-before-size)
			}
			at += size
		}
	}
	return dst
}

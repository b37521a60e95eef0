package expr

import (
	"encoding/binary"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// highBits has the bit of each byte of a word that is set beyond ASCII.
const highBits = 0x8080808080808080

// textLength is the length of a string in a unit.
type textLength uint8

const (
	inBytes textLength = iota
	inBits
	inCharacters
)

func (op textLength) build(name string, args []*Expr) (*Expr, error) {
	if op == inCharacters && args[0].Type == bytesType {
		op = inBytes
	}
	return call(intType, op, textType(args[0]))(name, args)
}

func (op textLength) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	v := f.eval(e.args[0], rows)
	result := f.numbers(intType, v.Nulls)
	lengths := result.Ints
	if v.Packed || op == inCharacters && rows.Count() < f.Len/4 {
		clear(lengths)
		for i := range f.Without(rows, v.Nulls).All() {
			if lengths[i] = int64(len(v.Bytes(i))); op == inCharacters {
				lengths[i] = int64(countCharacters(v.Bytes(i)))
			}
		}
	} else {
		starts, ends := v.Offsets[:len(lengths)], v.Offsets[1:len(lengths)+1]
		for i := range lengths {
			lengths[i] = int64(ends[i] - starts[i])
		}
		if op == inCharacters && len(lengths) > 0 {
			subtractContinuations(lengths, ends, v.Data[:ends[len(ends)-1]], int(starts[0]))
		}
	}
	for i := 0; op == inBits && i < len(lengths); i++ {
		lengths[i] *= 8
	}
	return result
}

// subtractContinuations takes the bytes that continue a character off the lengths of the strings in data, which start at a position.
// It passes over ASCII without a look at where strings end.
func subtractContinuations(lengths []int64, ends []uint32, data []byte, at int) {
	for row := 0; ; at += 8 {
		if at = skipASCII(data, at); at >= len(data) {
			return
		}
		var padded [8]byte
		chunk := data[at:]
		if len(chunk) < 8 {
			chunk = padded[:copy(padded[:], chunk)][:8]
		}
		word := binary.LittleEndian.Uint64(chunk)
		for found := word &^ (word << 1) & highBits; found != 0; found &= found - 1 {
			for place := uint32(at + bits.TrailingZeros64(found)>>3); ends[row] <= place; {
				row++
			}
			lengths[row]--
		}
	}
}

// skipASCII returns a position from at on, before which there is only ASCII. The next eight bytes are not all ASCII, unless the text ends.
func skipASCII(text []byte, at int) int {
	for ; at+32 <= len(text); at += 32 {
		block := text[at : at+32]
		union := binary.LittleEndian.Uint64(block) | binary.LittleEndian.Uint64(block[8:])
		if union |= binary.LittleEndian.Uint64(block[16:]) | binary.LittleEndian.Uint64(block[24:]); union&highBits != 0 {
			break
		}
	}
	for at+8 <= len(text) && binary.LittleEndian.Uint64(text[at:])&highBits == 0 {
		at += 8
	}
	return at
}

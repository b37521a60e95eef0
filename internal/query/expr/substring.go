package expr

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// farPosition is beyond the end of any string, and so small that sums of a few do not overflow.
const farPosition = math.MaxInt64 / 4

func substring(name string, args []*Expr) (*Expr, error) {
	args, err := expectAll(name, args, stringType, intType, intType)
	if err != nil {
		return nil, err
	}
	var op operator = rowwise(func(args []value.Value, _ []byte) (outcome, error) {
		start, count := substringBounds(args[1:])
		return stringOf(cutCharacters(args[0].Data, start, count)), nil
	})
	if bounds, ok := constants(args[1:]); ok {
		start, count := substringBounds(bounds)
		op = rewrite(func(dst, text []byte) []byte { return append(dst, cutCharacters(text, start, count)...) })
	}
	return build(stringType, op, callText("substr", args), args...), nil
}

func substringBounds(args []value.Value) (start, count int64) {
	if count = 2 * farPosition; len(args) > 1 {
		count = min(max(args[1].Int, -farPosition), farPosition)
	}
	return min(max(args[0].Int, -farPosition), farPosition), count
}

// cutCharacters counts characters from 1, or back from the end if start is negative. A negative count takes the characters before start.
func cutCharacters(text []byte, start, count int64) []byte {
	if start < 0 {
		start += int64(countCharacters(text))
	} else {
		start--
	}
	from, to := max(min(start, start+count), 0), max(start, start+count)
	return firstCharacters(skipCharacters(text, from), to-from)
}

// countCharacters is utf8.RuneCount for valid text. It counts the bytes that continue a character eight at a time.
func countCharacters(text []byte) int {
	count := len(text)
	for ; len(text) >= 8; text = text[8:] {
		word := binary.LittleEndian.Uint64(text)
		count -= bits.OnesCount64(word &^ (word << 1) & highBits)
	}
	for _, b := range text {
		count -= int(kernel.Bit(!utf8.RuneStart(b)))
	}
	return count
}

func firstCharacters(text []byte, count int64) []byte {
	return text[:len(text)-len(skipCharacters(text, count))]
}

func skipCharacters(text []byte, count int64) []byte {
	if count >= int64(len(text)) {
		return text[len(text):]
	}
	i := 0
	for ; count > 0 && i+8 <= len(text) && binary.LittleEndian.Uint64(text[i:])&highBits == 0; i, count = i+8, count-8 {
		if count <= 8 {
			return text[i+int(count):]
		}
	}
	for ; count > 0 && i < len(text); count-- {
		size := 1
		if text[i] >= utf8.RuneSelf {
			_, size = utf8.DecodeRune(text[i:])
		}
		i += size
	}
	return text[i:]
}

// cutting builds a function of a string and a count that returns a part of the string.
func cutting(cut func(text []byte, count int64) []byte) builder {
	return func(name string, args []*Expr) (*Expr, error) {
		var op operator = rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			return stringOf(cut(args[0].Data, args[1].Int)), nil
		})
		if count, ok := args[1].Constant(); ok && count.Type == intType {
			op = rewrite(func(dst, text []byte) []byte { return append(dst, cut(text, count.Int)...) })
		}
		return call(stringType, op, stringType, intType)(name, args)
	}
}

func left(text []byte, count int64) []byte {
	if count < 0 {
		count += int64(countCharacters(text))
	}
	return firstCharacters(text, count)
}

func right(text []byte, count int64) []byte {
	skipped := -max(count, -farPosition)
	if skipped <= 0 {
		skipped += int64(countCharacters(text))
	}
	return skipCharacters(text, skipped)
}

// splitPart splits between all characters if the separator is empty.
func splitPart(args []value.Value, _ []byte) (outcome, error) {
	text, separator, n := args[0].Data, args[1].Data, args[2].Int
	switch {
	case n < 0 && len(separator) == 0:
		n += int64(countCharacters(text)) + 1
	case n < 0:
		n += int64(bytes.Count(text, separator)) + 2
	}
	if n > 0 && len(separator) == 0 {
		return stringOf(firstCharacters(skipCharacters(text, n-1), 1)), nil
	}
	for found := true; n > 0 && found; n-- {
		var part []byte
		if part, text, found = bytes.Cut(text, separator); n == 1 {
			return stringOf(part), nil
		}
	}
	return stringOf(nil), nil
}

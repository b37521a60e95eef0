package expr

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/clipperhouse/uax29/v2/graphemes"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
)

var stringFunctions = []function{
	{"length(s)", "len char_length character_length", "int64", "The characters of a string, or the bytes of bytes.", inCharacters.build},
	{"strlen(s)", "octet_length", "int64", "The bytes of a string, or of bytes.", inBytes.build},
	{"bit_length(s)", "", "int64", "The bits of a string, or of bytes.", inBits.build},
	{"lower(s)", "lcase", "string", "`s` in lower case.", call(stringType, toLower, stringType)},
	{"upper(s)", "ucase", "string", "`s` in upper case.", call(stringType, toUpper, stringType)},
	{"concat(x, ...)", "", "string", "The texts of the arguments that are not NULL, joined.", skipNulls.build},
	{"concat_ws(separator, x, ...)", "", "string", "The same, with a separator between them.", separated.build},
	{"substring(s, start [, count])", "substr", "string", "The characters from a position on; a negative `start` counts from the end.",
		substring},
	{"left(s, count)", "", "string", "The first characters, or all but the last if `count` is negative.",
		cutting(left)},
	{"right(s, count)", "", "string", "The last characters, or all but the first if `count` is negative.",
		cutting(right)},
	{"split_part(s, separator, n)", "", "string", "The `n`th part between separators, from the end if `n` is negative, or `''`.",
		call(stringType, rowwise(splitPart), stringType, stringType, intType)},
	{"trim(s [, characters])", "", "string", "`s` without spaces, or the given characters, at both ends.", trim(bytes.TrimFunc)},
	{"ltrim(s [, characters])", "", "string", "The same at the start.", trim(bytes.TrimLeftFunc)},
	{"rtrim(s [, characters])", "", "string", "The same at the end.", trim(bytes.TrimRightFunc)},
	{"lpad(s, count, fill)", "", "string", "`s` cut to `count` characters, or filled up to them at the start.", pad(true)},
	{"rpad(s, count, fill)", "", "string", "The same, filled up at the end.", pad(false)},
	{"repeat(s, count)", "", "as `s`", "`s`, `count` times.", repeat},
	{"replace(s, old, new)", "", "string", "`s` with each `old` replaced.",
		growing(call(stringType, rowwise(replace), stringType, stringType, stringType), 2)},
	{"translate(s, from, to)", "", "string", "`s` with each character of `from` replaced by the one at its place in `to`, or dropped.",
		growing(call(stringType, rowwise(translate), stringType, stringType, stringType), 2)},
	{"overlay(s, new, start [, count])", "", "string",
		"`s` with `new` in place of `count` characters, by default as many as it has. It is also written `overlay(s PLACING new FROM start FOR count)`.",
		growing(call(stringType, rowwise(overlay), stringType, stringType, intType, intType), 2)},
	{"printf(format, ...)", "", "string", "The arguments in a [format](#formats-of-values) such as `%s has %.2f`.", formatting(parsePrintf)},
	{"format(format, ...)", "", "string", "The same for a format such as `{} has {:.2f}`.", formatting(parseBraces)},
	{"reverse(s)", "", "string", "`s` backwards, in which accents stay with their letters.", call(stringType, rewrite(reverse), stringType)},
	{"contains(s, part)", "", "bool", "Whether `part` occurs in `s`.", findPart(bytes.Contains, "%")},
	{"starts_with(s, part)", "prefix", "bool", "Whether `s` starts with `part`.", startsWith},
	{"ends_with(s, part)", "suffix", "bool", "Whether `s` ends with `part`.", findPart(bytes.HasSuffix, "")},
	{"strpos(s, part)", "instr position", "int64", "The position of the first `part` in `s`, or 0.",
		call(intType, rowwise(position), stringType, stringType)},
	{"ascii(s)", "", "int64", "The code point of the first character, or 0.", firstCodePoint(0)},
	{"unicode(s)", "ord", "int64", "The code point of the first character, or -1.", firstCodePoint(-1)},
	{"chr(n)", "", "string", "The character with a code point.", failing(call(stringType, rowwise(character), intType))},
	{"uuid()", "gen_random_uuid uuidv4", "string", "A random UUID, anew for each row and call.", volatile(stringType, randomUUID)},
}

// textType returns the type of an argument that may be a string or bytes.
func textType(arg *Expr) value.Type {
	if arg.Type == bytesType {
		return bytesType
	}
	return stringType
}

func trim(cut func([]byte, func(rune) bool) []byte) builder {
	return call(stringType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
		if len(args) == 1 {
			return stringOf(cut(args[0].Data, isSpace)), nil
		}
		return stringOf(cut(args[0].Data, func(c rune) bool { return bytes.ContainsRune(args[1].Data, c) })), nil
	}), stringType, stringType)
}

func isSpace(c rune) bool { return c == ' ' || c >= utf8.RuneSelf && unicode.Is(unicode.Zs, c) }

func pad(atStart bool) builder {
	op := rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		text, fill := firstCharacters(args[0].Data, args[1].Int), args[2].Data
		missing := max(args[1].Int, 0) - int64(countCharacters(text))
		if missing == 0 {
			return stringOf(text), nil
		}
		if len(fill) == 0 {
			return outcome{}, errors.New("there is nothing to fill the string with")
		}
		if !atStart {
			buffer, text = append(buffer, text...), nil
		}
		count := int64(countCharacters(fill))
		buffer, err := appendRepeated(buffer, fill, missing/count)
		return stringOf(append(append(buffer, firstCharacters(fill, missing%count)...), text...)), err
	})
	return func(name string, args []*Expr) (*Expr, error) {
		return failing(growing(call(stringType, op, stringType, intType, stringType), 1+likelyCount(args[1])/shortText))(name, args)
	}
}

func repeat(name string, args []*Expr) (*Expr, error) {
	op := rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		buffer, err := appendRepeated(buffer, args[0].Data, args[1].Int)
		return stringOf(buffer), err
	})
	t := textType(args[0])
	return growing(call(t, op, t, intType), likelyCount(args[1]))(name, args)
}

// likelyCount returns a count if it is a constant, and else a guess at it.
func likelyCount(count *Expr) int {
	if n, ok := count.Constant(); ok {
		return int(min(max(n.Int, 1), maxWidth))
	}
	return 256
}

func appendRepeated(dst, text []byte, count int64) ([]byte, error) {
	switch {
	case count <= 0 || len(text) == 0:
		return dst, nil
	case count > int64(maxVectorBytes/len(text)):
		return dst, errLongText
	}
	start, end := len(dst), len(dst)+int(count)*len(text)
	for dst = append(slices.Grow(dst, end-start), text...); len(dst) < end; {
		dst = append(dst, dst[start:min(len(dst), start+end-len(dst))]...)
	}
	return dst, nil
}

func replace(args []value.Value, buffer []byte) (outcome, error) {
	if len(args[1].Data) == 0 {
		return outcomeOf(args[0], nil)
	}
	for rest := args[0].Data; len(buffer) <= maxVectorBytes; {
		before, after, found := bytes.Cut(rest, args[1].Data)
		if buffer = append(buffer, before...); !found {
			return stringOf(buffer), nil
		}
		buffer, rest = append(buffer, args[2].Data...), after
	}
	return outcome{}, errLongText
}

func translate(args []value.Value, buffer []byte) (outcome, error) {
	from, to := args[1].Data, args[2].Data
	for _, c := range rawbytes.String(args[0].Data) {
		if i := bytes.IndexRune(from, c); i < 0 {
			buffer = utf8.AppendRune(buffer, c)
		} else {
			buffer = append(buffer, firstCharacters(skipCharacters(to, int64(countCharacters(from[:i]))), 1)...)
		}
	}
	return stringOf(buffer), nil
}

func overlay(args []value.Value, buffer []byte) (outcome, error) {
	start, count := max(args[2].Int, -math.MaxInt64)-1, int64(countCharacters(args[1].Data))
	if len(args) > 3 && args[3].Int >= 0 {
		count = args[3].Int
	}
	buffer = append(append(buffer, firstCharacters(args[0].Data, start)...), args[1].Data...)
	return stringOf(append(buffer, skipCharacters(skipCharacters(args[0].Data, start), count+min(start, 0))...)), nil
}

func reverse(dst, text []byte) []byte {
	start := len(dst)
	dst = append(dst, text...)
	if countCharacters(text) == len(text) {
		slices.Reverse(dst[start:])
		return dst
	}
	for clusters := graphemes.FromBytes(text); clusters.Next(); {
		copy(dst[len(dst)-clusters.End():], clusters.Value())
	}
	return dst
}

func testStrings(test func(text, part []byte) bool) builder {
	return call(boolType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
		return boolOf(test(args[0].Data, args[1].Data)), nil
	}), stringType, stringType)
}

// findPart turns a test for a constant part into a LIKE, whose pattern is a %, the part and an ending.
func findPart(test func(text, part []byte) bool, ending string) builder {
	return func(name string, args []*Expr) (*Expr, error) {
		if part, ok := args[1].Constant(); ok && part.Type == stringType && args[0].Type == stringType && !bytes.ContainsAny(part.Data, "%_") {
			return like("LIKE", []*Expr{args[0], Const(value.OfString("%" + string(part.Data) + ending))})
		}
		return testStrings(test)(name, args)
	}
}

// startsWith turns a constant prefix into a set, which can skip leaves and bound keys.
func startsWith(name string, args []*Expr) (*Expr, error) {
	if prefix, ok := args[1].Constant(); ok && prefix.Type == stringType && args[0].Type == stringType {
		return memberOf(args[0], valueset.WithPrefix(prefix)), nil
	}
	return testStrings(bytes.HasPrefix)(name, args)
}

func position(args []value.Value, _ []byte) (outcome, error) {
	before, _, found := bytes.Cut(args[0].Data, args[1].Data)
	if !found {
		return intOf(0), nil
	}
	return intOf(int64(countCharacters(before)) + 1), nil
}

func firstCodePoint(ifEmpty rune) builder {
	return call(intType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
		c, size := utf8.DecodeRune(args[0].Data)
		if size == 0 {
			c = ifEmpty
		}
		return intOf(int64(c)), nil
	}), stringType)
}

func character(args []value.Value, buffer []byte) (outcome, error) {
	if n := args[0].Int; n != int64(rune(n)) || !utf8.ValidRune(rune(n)) {
		return outcome{}, fmt.Errorf("%d is not the code point of a character", n)
	}
	return stringOf(utf8.AppendRune(buffer, rune(args[0].Int))), nil
}

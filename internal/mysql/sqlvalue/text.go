//go:build gms_pure_go

package sqlvalue

import (
	"bytes"
	"crypto/md5"  //nolint:gosec // It is MySQL's function of that name.
	"crypto/sha1" //nolint:gosec // So is this.
	"encoding/hex"
	"hash/crc32"
	"math"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// MostTextBytes bounds a text that a function builds. A batch has thousands of them.
const MostTextBytes = 64 << 10

var errLongText = errs.Unsupported("a function's result of more than %d KiB is not supported here", MostTextBytes>>10)

// length counts the characters of a string, or bytes.
func length(v value.Value) int64 {
	if v.Kind == value.Bytes {
		return int64(len(v.Data))
	}
	return int64(utf8.RuneCount(v.Data))
}

// cut divides a text after at most so many characters.
func cut(v value.Value, count int64) (head, tail value.Value) {
	at := int(min(max(count, 0), int64(len(v.Data))))
	if v.Kind != value.Bytes {
		for at = 0; count > 0 && at < len(v.Data); count-- {
			_, size := utf8.DecodeRune(v.Data[at:])
			at += size
		}
	}
	return value.Value{Type: v.Type, Data: v.Data[:at]}, value.Value{Type: v.Type, Data: v.Data[at:]}
}

func substring(c call) value.Value {
	start := c.int(1) - 1
	if c.int(1) < 0 {
		start = length(c.args[0]) + c.int(1)
	}
	if start < 0 {
		return c.text(nil)
	}
	_, rest := cut(c.args[0], start)
	part, _ := cut(rest, c.int(2))
	return part
}

func substringIndex(c call) value.Value {
	text, delimiter, count := c.bytes(0), c.bytes(1), c.int(2)
	if len(delimiter) == 0 || count == 0 {
		return c.text(nil)
	}
	if count < 0 {
		// The delimiters are counted from the start too, which matters where they overlap.
		if count += int64(bytes.Count(text, delimiter)) + 1; count <= 0 {
			return c.text(text)
		}
		return c.text(bytes.SplitN(text, delimiter, int(count)+1)[count])
	}
	if parts := bytes.SplitN(text, delimiter, int(min(count, math.MaxInt32-1))+1); int64(len(parts)) > count {
		text = text[:len(text)-len(parts[count])-len(delimiter)]
	}
	return c.text(text)
}

// trim(text, part, leading, trailing)
func trim(c call) value.Value {
	text, part := c.bytes(0), c.bytes(1)
	for found := c.int(2) != 0 && len(part) > 0; found; {
		text, found = bytes.CutPrefix(text, part)
	}
	for found := c.int(3) != 0 && len(part) > 0; found; {
		text, found = bytes.CutSuffix(text, part)
	}
	return c.text(text)
}

func reverse(c call) value.Value {
	text := append(c.buffer, c.bytes(0)...)
	for rest := text; c.result.Kind != value.Bytes && len(rest) > 0; {
		_, size := utf8.DecodeRune(rest)
		slices.Reverse(rest[:size])
		rest = rest[size:]
	}
	slices.Reverse(text)
	return c.text(text)
}

// insert(text, position, count, new)
func insert(c call) value.Value {
	if c.int(1) < 1 || c.int(1) > length(c.args[0]) {
		return c.args[0]
	}
	head, rest := cut(c.args[0], c.int(1)-1)
	if _, rest = cut(rest, c.int(2)); c.int(2) < 0 {
		rest.Data = nil
	}
	return c.text(append(append(append(c.buffer, head.Data...), c.bytes(3)...), rest.Data...))
}

var textFunctions = map[string]func(call) value.Value{
	// to_text(x, kind, digits, scale)
	"to_text": func(c call) value.Value {
		return c.text(Type{Kind: Kind(c.int(1)), Digits: int(c.int(2)), Scale: int(c.int(3))}.AppendText(c.buffer, c.args[0]))
	},
	// relabel takes bytes for a string.
	"relabel":   func(c call) value.Value { return c.text(c.bytes(0)) },
	"length":    func(c call) value.Value { return c.number(length(c.args[0])) },
	"substring": substring, "substring_index": substringIndex, "trim": trim, "reverse": reverse, "insert": insert,
	"right": func(c call) value.Value {
		_, tail := cut(c.args[0], length(c.args[0])-max(c.int(1), 0))
		return tail
	},
	// first_bytes(text, count) cuts no character in two.
	"first_bytes": func(c call) value.Value {
		text := c.bytes(0)
		end := int(min(c.int(1), int64(len(text))))
		for c.result.Kind != value.Bytes && 0 < end && end < len(text) && !utf8.RuneStart(text[end]) {
			end--
		}
		return c.text(text[:end])
	},
	"ascii": func(c call) value.Value {
		if len(c.bytes(0)) == 0 {
			return c.number(0)
		}
		return c.number(int64(c.bytes(0)[0]))
	},
	"unhex": func(c call) value.Value {
		data, err := hex.AppendDecode(c.buffer, append([]byte("0")[:len(c.bytes(0))%2], c.bytes(0)...))
		if err != nil {
			return null
		}
		return c.text(data)
	},
	"md5":   func(c call) value.Value { return c.text(hex.AppendEncode(c.buffer, new(md5.Sum(c.bytes(0)))[:])) },  //nolint:gosec // See the import.
	"sha1":  func(c call) value.Value { return c.text(hex.AppendEncode(c.buffer, new(sha1.Sum(c.bytes(0)))[:])) }, //nolint:gosec // See the import.
	"crc32": func(c call) value.Value { return c.number(int64(crc32.ChecksumIEEE(c.bytes(0)))) },
}

// pad(text, count, fill, left)
func pad(c call) (value.Value, error) {
	missing := c.int(1) - length(c.args[0])
	switch {
	case c.int(1) < 0:
		return null, nil
	case missing <= 0:
		head, _ := cut(c.args[0], c.int(1))
		return head, nil
	case len(c.bytes(2)) == 0:
		return c.text(nil), nil
	case missing > MostTextBytes/utf8.UTFMax:
		return null, errLongText
	}
	fill, _ := cut(c.text(bytes.Repeat(c.bytes(2), int(missing/length(c.args[2]))+1)), missing)
	if c.int(3) != 0 {
		return c.text(append(append(c.buffer, fill.Data...), c.bytes(0)...)), nil
	}
	return c.text(append(append(c.buffer, c.bytes(0)...), fill.Data...)), nil
}

var failingTextFunctions = map[string]func(call) (value.Value, error){
	"pad": pad,
	// decode is relabel for bytes that must be UTF-8.
	"decode": func(c call) (value.Value, error) {
		if !utf8.Valid(c.bytes(0)) {
			return null, errs.Unsupported("bytes that are not UTF-8 are not supported as a text")
		}
		return c.text(c.bytes(0)), nil
	},
	"hex": func(c call) (value.Value, error) {
		if c.args[0].Kind == value.Int64 {
			return c.text(bytes.ToUpper(strconv.AppendUint(nil, uint64(c.int(0)), 16))), nil
		}
		if len(c.bytes(0)) > MostTextBytes {
			return null, errLongText
		}
		return c.text(bytes.ToUpper(hex.AppendEncode(nil, c.bytes(0)))), nil
	},
	"repeat": func(c call) (value.Value, error) {
		if c.int(1) <= 0 || len(c.bytes(0)) == 0 {
			return c.text(nil), nil
		}
		if c.int(1) > MostTextBytes/int64(len(c.bytes(0))) {
			return null, errLongText
		}
		return c.text(bytes.Repeat(c.bytes(0), int(c.int(1)))), nil
	},
	"replace": func(c call) (value.Value, error) {
		text, old, replacement := c.bytes(0), c.bytes(1), c.bytes(2)
		if len(old) == 0 {
			return c.args[0], nil
		}
		if int64(bytes.Count(text, old))*int64(len(replacement)-len(old)) > MostTextBytes {
			return null, errLongText
		}
		return c.text(bytes.ReplaceAll(text, old, replacement)), nil
	},
}

//go:build gms_pure_go

package sqlvalue

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unicode/utf8"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/value"
)

var bytewise = []sql.CollationID{
	sql.Collation_utf8mb4_0900_bin, sql.Collation_binary, sql.Collation_utf8mb4_bin, sql.Collation_utf8mb3_bin, sql.Collation_ascii_bin,
}

// Bytewise reports whether a collation has the order of the bytes, apart from spaces at the end.
func Bytewise(c sql.CollationID) bool { return slices.Contains(bytewise, c) }

// Pads reports whether a collation ignores spaces at the end.
func Pads(c sql.CollationID) bool { return c.PadAttribute() == "PAD SPACE" }

// AppendWeights appends bytes that compare as texts do under a collation, if spaces at the end count. Indexes store them.
func AppendWeights(dst []byte, c sql.CollationID, text []byte) []byte {
	if Bytewise(c) {
		return append(dst, text...)
	}
	weigh := c.Sorter()
	for _, r := range string(text) {
		dst = binary.BigEndian.AppendUint32(dst, uint32(weigh(r))^1<<31)
	}
	return dst
}

func (c call) collation(i int) sql.CollationID { return sql.CollationID(c.int(i)) }

var space = []byte{' '}

var collationFunctions = map[string]func(call) value.Value{
	// weights(text, collation) is what an index stores.
	"weights": func(c call) value.Value { return c.text(AppendWeights(c.buffer, c.collation(1), c.bytes(0))) },
	// padded_weights(text, collation) ends in one space, since a text sorts as if spaces followed it: after itself with a tab.
	"padded_weights": func(c call) value.Value {
		return c.text(AppendWeights(AppendWeights(c.buffer, c.collation(1), bytes.TrimRight(c.bytes(0), " ")), c.collation(1), space))
	},
	// like(text, pattern, escape, collation). The escape is negative if there is none.
	"like": func(c call) value.Value {
		return value.OfBool(newAlphabet(c.collation(3)).like(c.bytes(0), c.bytes(1), rune(c.int(2))))
	},
	// locate(part, text, start, collation)
	"locate": func(c call) value.Value {
		return c.number(newAlphabet(c.collation(3)).locate(c.bytes(0), c.bytes(1), c.int(2)))
	},
	// find_in_set(text, list, collation)
	"find_in_set": func(c call) value.Value {
		a := newAlphabet(c.collation(2))
		if len(c.bytes(1)) == 0 {
			return c.number(0)
		}
		return c.number(int64(1 + slices.IndexFunc(bytes.Split(c.bytes(1), []byte{','}), func(member []byte) bool {
			rest, ok := a.cutPrefix(member, c.bytes(0))
			return ok && len(rest) == 0
		})))
	},
}

// alphabet reads the characters of texts, and tells which are equal.
type alphabet struct {
	binary bool
	// weigh is nil if a character equals only itself.
	weigh sql.CollationSorter
}

func newAlphabet(c sql.CollationID) alphabet {
	if Bytewise(c) {
		return alphabet{binary: c == sql.Collation_binary}
	}
	return alphabet{weigh: c.Sorter()}
}

// next returns the first character of a text that is not empty, and the rest.
func (a alphabet) next(text []byte) (rune, []byte) {
	if a.binary || text[0] < utf8.RuneSelf {
		return rune(text[0]), text[1:]
	}
	r, size := utf8.DecodeRune(text)
	return r, text[size:]
}

func (a alphabet) equal(x, y rune) bool { return x == y || a.weigh != nil && a.weigh(x) == a.weigh(y) }

func (a alphabet) cutPrefix(text, prefix []byte) (rest []byte, found bool) {
	for len(prefix) > 0 && len(text) > 0 {
		var x, y rune
		x, text = a.next(text)
		if y, prefix = a.next(prefix); !a.equal(x, y) {
			return nil, false
		}
	}
	return text, len(prefix) == 0
}

// locate returns the position of the first part at or after a position, both counted in characters from 1, or zero.
func (a alphabet) locate(part, text []byte, start int64) int64 {
	for at := int64(1); start > 0; at++ {
		if at >= start {
			if _, found := a.cutPrefix(text, part); found {
				return at
			}
		}
		if len(text) == 0 {
			break
		}
		_, text = a.next(text)
	}
	return 0
}

// like goes back only to the last %, since a later match of what precedes that leaves no more ways to match the rest.
func (a alphabet) like(text, pattern []byte, escape rune) bool {
	var lastText, lastPattern []byte
	for wild := false; ; {
		if len(pattern) > 0 {
			wanted, rest := a.next(pattern)
			escaped := wanted == escape && len(rest) > 0
			if escaped {
				wanted, rest = a.next(rest)
			} else if wanted == '%' {
				wild, pattern, lastText, lastPattern = true, rest, text, rest
				continue
			}
			if len(text) > 0 {
				if got, after := a.next(text); wanted == '_' && !escaped || a.equal(got, wanted) {
					text, pattern = after, rest
					continue
				}
			}
		} else if len(text) == 0 || wild && len(lastPattern) == 0 {
			return true
		}
		if !wild || len(lastText) == 0 {
			return false
		}
		_, lastText = a.next(lastText)
		text, pattern = lastText, lastPattern
	}
}

package regex

import (
	"regexp/syntax"
	"slices"
	"unicode"
	"unicode/utf8"
)

type byteSet [256]bool

// class is a set of characters.
type class struct {
	// ranges has the first and the last character of each range, in rising order.
	ranges []rune
	// bytes has the members in ASCII, and every other byte unless there are no other members.
	bytes byteSet
	// bytewise says that the class has all characters beyond ASCII or none, so that bytes alone decides.
	bytewise bool
	// excluded is the only character that the class lacks, if that is in ASCII, and else -1.
	excluded int
}

// classOf returns nil unless the pattern matches exactly one character.
func classOf(re *syntax.Regexp) *class {
	switch {
	case re.Op == syntax.OpCharClass:
		return newClass(re.Rune)
	case re.Op == syntax.OpAnyChar:
		return newClass([]rune{0, unicode.MaxRune})
	case re.Op == syntax.OpAnyCharNotNL:
		return newClass([]rune{0, '\n' - 1, '\n' + 1, unicode.MaxRune})
	case re.Op == syntax.OpLiteral && len(re.Rune) == 1:
		return casesOf(re.Rune[0], re.Flags)
	}
	return nil
}

// casesOf returns the class of one character, with its other cases if the flags ask for that.
func casesOf(c rune, flags syntax.Flags) *class {
	ranges := []rune{c, c}
	for other := unicode.SimpleFold(c); flags&syntax.FoldCase != 0 && other != c; other = unicode.SimpleFold(other) {
		ranges = append(ranges, other, other)
	}
	slices.Sort(ranges)
	return newClass(ranges)
}

func newClass(ranges []rune) *class {
	c, n := &class{ranges: ranges, excluded: -1}, len(ranges)
	some := n > 0 && ranges[n-1] >= utf8.RuneSelf
	all := some && ranges[n-2] <= utf8.RuneSelf && ranges[n-1] == unicode.MaxRune
	c.bytewise = all || !some
	lacking := 0
	for b := range c.bytes {
		if c.bytes[b] = b >= utf8.RuneSelf && some || b < utf8.RuneSelf && c.has(rune(b)); !c.bytes[b] {
			c.excluded, lacking = b, lacking+1
		}
	}
	if !all || lacking != 1 {
		c.excluded = -1
	}
	return c
}

func (c *class) has(r rune) bool {
	i, found := slices.BinarySearch(c.ranges, r)
	return found || i%2 == 1
}

// prefix returns the bytes of the first character of text if that is a member, and else 0.
func (c *class) prefix(text []byte) int {
	switch {
	case len(text) == 0 || !c.bytes[text[0]]:
		return 0
	case text[0] < utf8.RuneSelf:
		return 1
	}
	if r, size := utf8.DecodeRune(text); c.has(r) {
		return size
	}
	return 0
}

package escape

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Guard stands before text that a spreadsheet must not compute.
const Guard = "'"

// NeedsGuard reports whether a spreadsheet might compute text. Some skip spaces
// and control characters first, and some fold full-width signs. Text that looks
// guarded needs a guard too, so that taking one off always gives the text back.
func NeedsGuard(text string) bool {
	text = strings.TrimLeft(text, Guard)
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsGraphic(r)
	}))
	return strings.ContainsRune("=+-@＝＋－＠", first) || strings.IndexAny(text, "\t\r") == 0
}

// IsGuarded reports whether text starts with a guard that it needs.
func IsGuarded(text []byte) bool {
	return len(text) > 1 && text[0] == Guard[0] && NeedsGuard(string(text[1:]))
}

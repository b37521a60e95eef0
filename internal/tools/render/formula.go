package render

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// FormulaGuard stands before text that a spreadsheet must not compute.
const FormulaGuard = "'"

// NeedsFormulaGuard reports whether a spreadsheet might compute text. Some skip spaces
// and control characters first, and some fold full-width signs. Text that looks
// guarded needs a guard too, so that taking one off always gives the text back.
func NeedsFormulaGuard(text string) bool {
	text = strings.TrimLeft(text, FormulaGuard)
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsGraphic(r)
	}))
	return strings.ContainsRune("=+-@＝＋－＠", first) || strings.IndexAny(text, "\t\r") == 0
}

// HasFormulaGuard reports whether text starts with a guard that it needs.
func HasFormulaGuard(text []byte) bool {
	return len(text) > 1 && text[0] == FormulaGuard[0] && NeedsFormulaGuard(string(text[1:]))
}

package importer

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// countComments returns how many lines that start with # open the sample. A header
// may start that way too, as in "# of items", so they count only if the last can't be one.
func countComments(sample []sampled) int {
	n := slices.IndexFunc(sample, func(s sampled) bool { return s.quoted || !strings.HasPrefix(s.cells[0], "#") })
	if n <= 0 || sample[n].typed > 0 {
		return 0
	}
	comment, header, rows := sample[n-1], sample[n], sample[n+1:]
	if len(rows) > 0 && len(rows[0].cells) != len(header.cells) {
		return 0
	}
	marked := comment.cells[0] == "#" || strings.HasPrefix(comment.cells[0], "# ") || strings.HasPrefix(comment.cells[0], "##")
	switch {
	case len(comment.cells) != len(header.cells):
		if len(rows) > 0 && (marked || rows[0].typed > 0) {
			return n
		}
	case marked && (isProse(comment) && !isProse(header) || isAboveTypedColumn(header, rows)):
		return n
	}
	return 0
}

// isProse reports whether a record is rather a sentence than names: it has a space after each separator, or many words and no separator.
func isProse(s sampled) bool {
	const sentenceWords = 4
	return isSpaced(s.cells) || len(s.cells) == 1 && len(strings.Fields(s.cells[0])) >= sentenceWords && !strings.HasPrefix(s.cells[0], "# of ")
}

// isAboveTypedColumn reports whether a record is all words, and some column below it all numbers or dates.
func isAboveTypedColumn(header sampled, rows []sampled) bool {
	if len(rows) == 0 || header.filled < len(header.cells) {
		return false
	}
	for i, name := range header.cells {
		untyped := func(row sampled) bool { return i >= len(row.cells) || !isTyped(trim([]byte(row.cells[i]))) }
		if !isMissing(trim([]byte(name))) && !slices.ContainsFunc(rows, untyped) {
			return true
		}
	}
	return false
}

// looksLikeComment reports whether text is a #, a space and a word.
func looksLikeComment(text []byte) bool {
	if len(text) <= len("# ") || text[0] != '#' || text[1] != ' ' {
		return false
	}
	first, _ := utf8.DecodeRune(text[len("# "):])
	return unicode.IsLetter(first)
}

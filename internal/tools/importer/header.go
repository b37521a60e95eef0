package importer

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// mostTitleRecords bounds what may stand above the header.
const mostTitleRecords = 20

// countTitle returns how many records stand above the header. Skipping a record takes evidence: it is sparse, the header is a fuller row of
// words, and either a gap sets the header apart, or the next row has numbers or dates, or the record looks like a heading.
func countTitle(sample []sampled, separator byte) int {
	fullest, widest := 0, 0
	for i, s := range sample[:min(len(sample), mostTitleRecords+1)] {
		if i > 0 && fullest < s.filled && fullest <= max(2, s.filled/2) {
			muchFuller := i+1 < len(sample) && 2*fullest <= s.filled
			// Under a narrower record, this one could not be data.
			wider := widest < len(s.cells) && muchFuller && isTable(sample[i:])
			phrase := strings.Contains(strings.TrimSpace(sample[0].cells[0]), " ")
			// One column may well hold a semicolon or a bar in each value.
			heading := wider && (separator == ',' || separator == '\t' || phrase || s.filled > 2) ||
				muchFuller && phrase && s.filled > 2 && isTable(sample[i:])
			switch {
			case s.typed == 0 && (s.afterGap || heading || muchFuller && sample[i+1].typed > 0):
				return i
			case 0 < s.typed && s.typed < s.filled && s.typed == countPeriods(s.cells) && (s.afterGap || wider):
				return i
			}
		}
		fullest, widest = max(fullest, s.filled), max(widest, len(s.cells))
	}
	return 0
}

// isTable reports whether records are of one width, and the first could name their
// columns. A space after each comma rather suggests one column of "Last, First".
func isTable(sample []sampled) bool {
	names := sample[0].cells
	return sample[0].filled == len(names) && len(slices.Compact(slices.Sorted(slices.Values(names)))) == len(names) && !isSpaced(names) &&
		!slices.ContainsFunc(sample, func(s sampled) bool { return len(s.cells) != len(names) })
}

// period matches the numbers and dates that name columns: 2024, 2024-01-31.
var period = regexp.MustCompile(`^\s*(19|20)\d\d(-\d\d-\d\d)?\s*$`)

func countPeriods(cells []string) (n int) {
	for _, c := range cells {
		if period.MatchString(c) {
			n++
		}
	}
	return n
}

// isUpperHeader reports whether the record just above a header is its first row, and not a title:
// it names columns or groups of them, as in the export of a survey.
func isUpperHeader(upper, lower sampled) bool {
	if lower.afterGap || len(upper.cells) != len(lower.cells) || upper.filled < 2 {
		return false
	}
	// "Exported,2024-01-31" is a note, whatever follows.
	isNote := upper.filled == 2 && !isBlank(upper.cells[0]) && !isBlank(upper.cells[1])
	seen := map[string]bool{}
	for i, name := range lower.cells {
		switch {
		case isBlank(name) && !isBlank(upper.cells[i]) && (!isNote || upper.typed == 0), seen[name] && !isNote:
			return true
		case !isBlank(name):
			seen[name] = true
		}
	}
	return upper.filled > 2 && upper.typed == countPeriods(upper.cells)
}

// joinHeaders names each column by both rows. An upper name spans the empty cells that follow it.
func joinHeaders(upper, lower []string) []string {
	names, group := make([]string, len(lower)), ""
	for i, name := range lower {
		if !isBlank(upper[i]) || isBlank(name) {
			group = upper[i]
		}
		names[i] = strings.TrimSpace(strings.TrimSpace(group) + " " + strings.TrimSpace(name))
	}
	return names
}

func isBlank(cell string) bool { return strings.TrimSpace(cell) == "" }

// hasRowNames reports whether every row has one field more than the header, and a distinct first field, as R writes. An unquoted comma
// looks the same, so unless the separator is a tab, the names must be in quotes.
func hasRowNames(sample []sampled, separator byte) bool {
	header, names, lastFilled := sample[0], map[string]bool{}, false
	for _, s := range sample[1:] {
		if len(s.cells) != len(header.cells)+1 || names[s.cells[0]] || separator != '\t' && (!header.quoted || !s.quoted) {
			return false
		}
		names[s.cells[0]], lastFilled = true, lastFilled || strings.TrimSpace(s.cells[len(header.cells)]) != ""
	}
	return lastFilled
}

// countComments returns how many comment lines open the sample. A header may start with # too, as in "# of items", so the lines count only
// if the last of them can't be the header.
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

// isProse reports whether a record looks like a sentence rather than names: it has a space after each separator, or many words and no
// separator.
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

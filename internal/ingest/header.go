package ingest

import (
	"slices"
	"strings"
)

// mostTitleRecords bounds what may stand above the header.
const mostTitleRecords = 20

// countTitle returns how many records stand above the header. To pass over a
// record takes evidence: it is sparse, the header is a fuller row of words, and
// either a gap sets the header apart or the next row has numbers or dates.
func countTitle(sample []sampled) int {
	fullest := 0
	for i, s := range sample[:min(len(sample), mostTitleRecords+1)] {
		sparseAbove := fullest < s.filled && fullest <= max(2, s.filled/2)
		dataBelow := i+1 < len(sample) && sample[i+1].typed > 0 && 2*fullest <= s.filled
		if i > 0 && sparseAbove && s.typed == 0 && (s.afterGap || dataBelow) {
			return i
		}
		fullest = max(fullest, s.filled)
	}
	return 0
}

// countComments returns how many lines of "# comment" open the sample. A header
// may start that way too, so they count only if a table of another width follows.
func countComments(sample []sampled) int {
	n := slices.IndexFunc(sample, func(s sampled) bool { return s.cells[0] != "#" && !strings.HasPrefix(s.cells[0], "# ") })
	if n <= 0 || n+1 == len(sample) {
		return 0
	}
	comment, header, first := sample[n-1], sample[n], sample[n+1]
	width := len(header.cells)
	if len(comment.cells) == width || len(first.cells) != width || header.typed > 0 || first.typed == 0 {
		return 0
	}
	return n
}

// hasRowNames reports whether every row has one field more than the header, and a first field of its own.
// A comma that lacks its quotes looks the same, so with commas it takes the quotes that R puts around the names.
func hasRowNames(sample []sampled, separator byte) bool {
	header, names, lastFilled := sample[0], map[string]bool{}, false
	for _, s := range sample[1:] {
		if len(s.cells) != len(header.cells)+1 || names[s.cells[0]] || separator != '\t' && !(header.quoted && s.quoted) {
			return false
		}
		names[s.cells[0]], lastFilled = true, lastFilled || strings.TrimSpace(s.cells[len(header.cells)]) != ""
	}
	return lastFilled
}

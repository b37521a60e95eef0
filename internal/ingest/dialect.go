package ingest

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
)

const (
	// sampleBytes has room for the header of a table of thousands of columns.
	sampleBytes   = 1 << 20
	sampleRecords = 200
	// mostTitleRecords bounds what may stand above the header.
	mostTitleRecords = 20
)

// A dialect is how one file lays out its table.
type dialect struct {
	separator byte
	spaced    bool
	header    []string
	// headerLine is where the header starts, and titled says that there is text above it.
	headerLine int64
	titled     bool
}

// sampled is a record from the start of a file.
type sampled struct {
	line  int64
	cells []string
	// filled counts the cells that are not empty, and typed those that are numbers or dates.
	filled, typed int
	afterGap      bool
}

var separatorLine = regexp.MustCompile(`^"?(?i:sep)=([\t -~])"?[\r\n]`)

// sniff picks the separator under which most rows are as wide as their header.
// If no header can be read, the dialect has none, and reading the file says why.
func sniff(text io.Reader) (dialect, error) {
	head, err := io.ReadAll(io.LimitReader(text, sampleBytes))
	if err != nil {
		return dialect{}, err
	}
	separators, firstLine := []byte(",\t;|"), int64(1)
	if declared := separatorLine.FindSubmatch(head); declared != nil {
		separators, firstLine = declared[1], 2
	}
	best, bestFit := dialect{separator: separators[0]}, -1.0
	for _, separator := range separators {
		d, fit := try(head, dialect{separator: separator}, firstLine)
		if isSpaced(d.header) {
			d, fit = try(head, dialect{separator: separator, spaced: true}, firstLine)
		}
		if d.header != nil && (fit > bestFit || fit == bestFit && len(d.header) > len(best.header)) {
			best, bestFit = d, fit
		}
	}
	return best, nil
}

// try completes d, and returns the share of the sample that is as wide as its header.
func try(head []byte, d dialect, firstLine int64) (_ dialect, fit float64) {
	sample, broken := readSample(&records{input: bytes.NewReader(head), separator: d.separator, spaced: d.spaced}, firstLine)
	if len(sample) == 0 {
		return d, 0
	}
	title := max(countTitle(sample), countComments(sample))
	sample = sample[title:]
	d.header, d.headerLine, d.titled = sample[0].cells, sample[0].line, title > 0
	if len(d.header) == 1 {
		return d, 0
	}
	for _, s := range sample {
		if len(s.cells) == len(d.header) {
			fit++
		}
	}
	if broken {
		return d, fit / float64(len(sample)+1)
	}
	return d, fit / float64(len(sample))
}

// readSample returns the first records that are not empty, and whether a fault ended them.
func readSample(r *records, firstLine int64) (sample []sampled, broken bool) {
	for gap := false; len(sample) < sampleRecords; {
		if err := r.next(); err != nil {
			return sample, !errors.Is(err, io.EOF)
		}
		s := sampled{line: r.line, afterGap: gap}
		if gap = isEmpty(r.cells); gap || r.line < firstLine {
			continue
		}
		for _, c := range r.cells {
			s.cells = append(s.cells, string(c.text))
			if text := bytes.TrimSpace(c.text); len(text) > 0 {
				s.filled++
				if isTyped(text) {
					s.typed++
				}
			}
		}
		sample = append(sample, s)
	}
	return sample, false
}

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

// isSpaced reports whether a space follows every separator of a header.
func isSpaced(header []string) bool {
	return len(header) > 1 && !slices.ContainsFunc(header[1:], func(name string) bool { return !strings.HasPrefix(name, " ") })
}

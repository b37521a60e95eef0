package importer

import (
	"bytes"
	"errors"
	"regexp"
	"slices"
	"strings"
)

const (
	// sampleBytes is enough for the header of a table of thousands of columns.
	sampleBytes   = 1 << 20
	sampleRecords = 200
)

// A dialect is how one file lays out its table.
type dialect struct {
	punctuation
	// header is nil if none was found. fault is then the parse error that may have hidden it.
	header []string
	fault  error
	// headerLine is where the header starts, and titled says that there is text above it.
	headerLine int64
	titled     bool
	// upperLine, unless it is zero, is the first of two rows that the header is made of. headerLine is then the second.
	upperLine int64
	// aboveWords says that the record after the header has no number or date, and so could be the header too.
	aboveWords bool
	// cut says that the header reaches the end of the sample, and may go on.
	cut bool
	// rowNames says that the header leaves the first column out, as R writes it.
	rowNames bool
}

// namedWidth is the width of the header without the separators at its end.
func (d *dialect) namedWidth() int {
	n := len(d.header)
	for n > 1 && strings.TrimSpace(d.header[n-1]) == "" {
		n--
	}
	return n
}

// sampled is a record from the start of a file.
type sampled struct {
	line  int64
	cells []string
	// filled counts the cells that are not empty, and typed those that are numbers or dates.
	filled, typed int
	// afterGap says that an empty line precedes the record, and quoted that its first cell is in quotes.
	afterGap, quoted bool
	// last says that nothing follows it in the sample.
	last bool
}

var separatorLine = regexp.MustCompile(`^"?(?i:sep)=([\t -~])"?[\r\n]`)

// sniff picks the separator under which most rows are as wide as their header. With NoHeader, the first row stands in for the header.
func sniff(head []byte, q quoting, options Options) dialect {
	separators, firstLine := []byte(",\t;|"), int64(1)
	if declared := separatorLine.FindSubmatch(head); declared != nil {
		separators, firstLine = declared[1], 2
	}
	firstLine = max(firstLine, options.HeaderLine)
	var best dialect
	bestFit := -1.0
	for i, separator := range separators {
		// A stray quote must not speak against the right separator.
		p := punctuation{separator: separator, quoting: q, tolerant: true}
		d, fit := tryDialect(head, p, firstLine, options)
		if p.spaced = isSpaced(d.header); p.spaced {
			d, fit = tryDialect(head, p, firstLine, options)
		}
		// Of two separators that fit equally well, the better skips fewer lines, or else gives more columns.
		better := d.headerLine < best.headerLine || d.headerLine == best.headerLine && len(d.header) > len(best.header)
		if i == 0 || fit > bestFit || fit == bestFit && better {
			best, bestFit = d, fit
		}
	}
	best.tolerant = q == lenient
	return best
}

// tryDialect finds the header under one punctuation, and returns the share of the sample's records that are as wide as the header.
func tryDialect(head []byte, p punctuation, firstLine int64, options Options) (d dialect, fit float64) {
	r := &csvScanner{punctuation: p, data: bytes.Clone(head)}
	sample, fault := readSample(r, firstLine)
	if d.punctuation = p; len(sample) == 0 {
		d.fault, d.headerLine, d.cut = fault, r.line, errors.Is(fault, errOpenQuote)
		return d, -1
	}
	if !options.NoHeader {
		if options.HeaderLine == 0 {
			sample = d.skipTitle(sample)
		}
		if d.rowNames = hasRowNames(sample, p.separator); d.rowNames {
			sample[0].cells = slices.Insert(sample[0].cells, 0, "")
		}
	}
	d.cut, d.aboveWords = sample[0].last, len(sample) > 1 && sample[1].typed == 0
	if d.header, d.headerLine = sample[0].cells, sample[0].line; len(d.header) == 1 {
		return d, 0
	}
	for _, s := range sample {
		if len(s.cells) == len(d.header) {
			fit++
		}
	}
	if fault != nil {
		return d, fit / float64(len(sample)+1)
	}
	return d, fit / float64(len(sample))
}

// skipTitle returns the sample from its header on.
func (d *dialect) skipTitle(sample []sampled) []sampled {
	comments := countComments(sample)
	title := max(countTitle(sample, d.separator), comments)
	if d.titled = title > 0; title > comments && isUpperHeader(sample[title-1], sample[title]) {
		d.upperLine, d.titled = sample[title-1].line, title > 1
		sample[title].cells = joinHeaders(sample[title-1].cells, sample[title].cells)
	}
	return sample[title:]
}

// readSample returns the first records that are not empty, and the fault that ended them, if any.
func readSample(r *csvScanner, firstLine int64) (sample []sampled, fault error) {
	for gap := false; len(sample) < sampleRecords && r.more(); {
		if err := r.next(); err != nil {
			return sample, err
		}
		s := sampled{line: r.line, afterGap: gap, quoted: r.cells[0].form == quoted, last: r.at > len(r.data)}
		if gap = r.isEmptyFrom(0); gap || r.line < firstLine {
			continue
		}
		for _, c := range r.cells {
			s.cells = append(s.cells, string(r.text(c)))
			if text := trim(r.text(c)); len(text) > 0 {
				if s.filled++; isTyped(text) {
					s.typed++
				}
			}
		}
		sample = append(sample, s)
	}
	return sample, nil
}

// isSpaced reports whether a space follows every separator of a header.
func isSpaced(header []string) bool {
	return len(header) > 1 && !slices.ContainsFunc(header[1:], func(name string) bool { return !strings.HasPrefix(name, " ") })
}

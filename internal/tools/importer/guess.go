package importer

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// An example is a value that is quoted to the user to explain a decision.
type example struct {
	line int64
	text string
	// isString says that JSON has it in quotes.
	isString bool
}

func (w *example) note(line int64, text []byte) {
	const longest = 200
	if w.line == 0 {
		w.line, w.text = line, string(text[:min(len(text), longest)])
	}
}

// A rejection is a candidate type, with the value that ruled it out.
type rejection struct {
	candidate Type
	example
}

// A guess finds the type of a column by elimination: each value rules out the candidate types that would refuse or change it, and text is
// what remains. Each chunk has its own guess, and the guesses are merged in the order of the file.
type guess struct {
	// given is the type that the user set, if any. Only its style is then left to find.
	given Type
	// left has the candidates that accepted every value so far, and rejections has the others.
	left       []parser
	rejections []rejection
	// sampled counts the first values of each chunk, and typed those of them that look like more than text.
	sampled, typed int
	// sure says that some value can hardly be a word or a code, and fractions that some value is written as only a float is. loose says
	// that some cell is blank, padded or missing, and commas that some value has a comma.
	sure, fractions, loose, commas bool
	// truthWords and scales have a bit for each spelling of a bool, and for each decimalScale.
	truthWords, scales uint32
	lengths            fractionLengths
	// unsigned says that some value does not start with a plus, as a dialling code does.
	unsigned bool
	// notSerial says that some value can't be a spreadsheet's serial date.
	notSerial bool
	// typedByFile says that the file tells numbers from strings, as JSON does, so that no number is a code.
	typedByFile bool

	// last is the value that ruled out the last candidate, and twoWays is a value that two styles read differently.
	last, twoWays example
	// missing is a word for NULL, and padded has spaces around it.
	missing, padded example
	// respelled is a number that the column has in another spelling too.
	respelled example
}

// newGuess leaves out decimal commas where commas separate the fields: "1,2" is a list there.
func newGuess(given Type, separator byte) guess {
	g := guess{given: given}
	switch styles := stylesOf(given.Kind); {
	case given.Kind == value.Null:
		g.left = make([]parser, len(candidateTypes))
		for i, r := range candidateTypes {
			g.left[i] = parser{Type: r, strict: true}
		}
	case given.style != anyStyle || styles == nil:
		g.left = []parser{{Type: given}}
		return g
	default:
		g.left = []parser{{Type: Type{Type: given.Type, style: styles[0]}}, {Type: Type{Type: given.Type, style: styles[1]}}}
	}
	g.left = slices.DeleteFunc(g.left, func(p parser) bool { return p.style == decimalComma && separator == ',' })
	return g
}

// merge adds what the next chunk has shown.
func (g *guess) merge(next *guess) {
	for _, s := range next.rejections {
		if i := slices.IndexFunc(g.left, func(p parser) bool { return p.Type == s.candidate }); i >= 0 {
			if g.left = slices.Delete(g.left, i, i+1); len(g.left) == 0 {
				g.last = s.example
			}
		}
	}
	g.lengths.merge(&next.lengths)
	g.unsigned, g.notSerial = g.unsigned || next.unsigned, g.notSerial || next.notSerial
	g.sampled, g.typed = g.sampled+next.sampled, g.typed+next.typed
	g.sure, g.fractions, g.loose = g.sure || next.sure, g.fractions || next.fractions, g.loose || next.loose
	g.truthWords, g.scales, g.commas = g.truthWords|next.truthWords, g.scales|next.scales, g.commas || next.commas
	g.twoWays, g.missing, g.padded = cmp.Or(g.twoWays, next.twoWays), cmp.Or(g.missing, next.missing), cmp.Or(g.padded, next.padded)
}

// observe updates the guess with the cells of one column of a chunk.
func (g *guess) observe(s *parsedChunk, cells []cell) {
	for len(cells) > 0 {
		g.observeOne(s, cells[0])
		if cells = cells[1:]; g.sampled >= sampleValues {
			cells = cells[g.countUneventful(s, cells):]
		}
	}
}

// countUneventful returns how many of the first cells would not change the guess. It is a fast path that spares the commonest values a
// trial by each candidate.
func (g *guess) countUneventful(s *parsedChunk, cells []cell) (n int) {
	if len(g.left) == 0 && !g.isDecimal() || g.given.Kind.Variable() {
		for n < len(cells) && (g.padded.line != 0 || !s.isPadded(cells[n])) {
			n++
		}
		return n
	}
	if len(g.left) == 0 || !g.sure {
		return 0
	}
	// After a sure value, the remaining candidates are all numbers, or all dates and timestamps.
	switch p := &g.left[0]; p.Kind {
	case value.Int64, value.Float64:
		fractions := p.Kind == value.Float64 && len(g.left) == 1 && g.fractions
		for ; n < len(cells) && cells[n].form != jsonString; n++ {
			unscaled, scale, ok := shortNumber(s.text(cells[n]), p.style.point())
			if !ok || max(unscaled, -unscaled) >= value.Pow10[safeDigits] || scale > 0 && !fractions {
				break
			}
			g.scales, g.unsigned = g.scales|1<<scale, true
			g.lengths.add(s.text(cells[n]), scale)
		}
	case value.Date, value.Timestamp:
		for ; n < len(cells); n++ {
			if m, ok := readISO(s.text(cells[n])); !ok || m.timed && p.Kind == value.Date {
				break
			}
		}
	}
	return n
}

func (g *guess) observeOne(s *parsedChunk, c cell) {
	text, line := trim(s.text(c)), s.line(c)
	if s.isPadded(c) {
		g.padded.note(line, s.text(c))
	}
	missing := isMissing(text)
	if g.loose = g.loose || missing || len(text) < len(s.text(c)); missing {
		if len(text) > 0 || c.form == jsonString {
			g.missing.note(line, text)
		}
		return
	}
	if g.scales |= 1 << decimalScale(text); c.form == jsonString {
		g.scales |= 1
	}
	if len(g.left) > 0 && !g.given.Kind.Variable() {
		g.try(line, text, c.form == jsonString)
	}
	if g.sampled < sampleValues {
		if g.sampled++; len(g.left) > 0 || looksTyped(text) {
			g.typed++
		}
	}
}

// try rules out the candidates that don't accept text. A value that the file marks as a string is no number or bool.
func (g *guess) try(line int64, text []byte, isString bool) {
	var first, v value.Value
	var firstStyle style
	kept := g.left[:0]
	for i := range g.left {
		p := &g.left[i]
		switch {
		case !p.parse(&v, text) || isString && p.strict && !isWrittenAsString(v):
			g.rejections = append(g.rejections, rejection{p.Type, example{isString: isString}})
			g.rejections[len(g.rejections)-1].note(line, text)
			continue
		case len(kept) == 0:
			first, firstStyle = v, p.style
		case p.style != firstStyle && g.twoWays.line == 0 && differ(first, v):
			g.twoWays.note(line, text)
		}
		kept = append(kept, *p)
	}
	if g.left = kept; first.Kind == value.Bool {
		g.truthWords |= 1 << truthWord(text)
	}
	g.sure, g.commas = g.sure || isSure(first.Kind, text), g.commas || bytes.ContainsRune(text, ',')
	// 12E3 is more often a code than a number, unless other values are floats too.
	exponent := bytes.ContainsAny(text, "eE") && (g.typedByFile || bytes.ContainsAny(text[1:], "+-"))
	g.fractions = g.fractions || exponent || bytes.ContainsAny(text, ".,nN") || string(text) == "-0"
	g.unsigned, g.notSerial = g.unsigned || text[0] != '+', g.notSerial || !isSerialDate(first)
	if length, plain := fractionLength(text, firstStyle.point()); plain && (first.Kind == value.Int64 || first.Kind == value.Float64) {
		g.lengths.add(text, length)
	}
}

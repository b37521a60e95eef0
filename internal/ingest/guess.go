package ingest

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/kivi-engine/kivi/internal/value"
)

// readings are the types that a column can be guessed to have, the narrowest first.
var readings = []Type{
	typeOf(value.Bool, anyStyle),
	typeOf(value.Int64, decimalPoint), typeOf(value.Int64, decimalComma),
	typeOf(value.Float64, decimalPoint), typeOf(value.Float64, decimalComma),
	typeOf(value.Date, dayFirst), typeOf(value.Date, monthFirst),
	typeOf(value.Timestamp, dayFirst), typeOf(value.Timestamp, monthFirst),
}

// sampleValues is how many values decide whether a text column looks like another type.
const sampleValues = 1000

// amount matches a number in a dress that is kept, such as $5, (7.75) or 12 kg.
var amount = regexp.MustCompile(`^[-(\p{Sc} ]*\d[\d.,]*([-)%\p{Sc} ]*| [\pL°/]{1,4})$`)

// A witness is a value that explains a decision.
type witness struct {
	line int64
	text string
}

func (w *witness) note(line int64, text []byte) {
	if w.line == 0 {
		*w = witness{line, string(text)}
	}
}

// A guess finds the type of a column by elimination: each value strikes out
// the readings that would refuse or change it, and text is what remains.
type guess struct {
	// given is the type that the user set, if any. Only its style is then left to find.
	given Type
	// left holds the readings that took every value so far.
	left []parser
	// values counts the cells that are neither empty nor missing, and typed
	// those among the first sampleValues that look like more than text.
	values, typed int
	// digits and fractions say that some value has a digit, and that some is written as only a float is.
	digits, fractions bool

	// last struck out the last reading, and twoWays means two things to two styles.
	last, twoWays witness
	// missing is a word for NULL, and padded has spaces around it.
	missing, padded witness
}

// newGuess leaves out decimal commas where commas separate the fields: "1,2" is a list there.
func newGuess(given Type, separator byte) guess {
	g := guess{given: given}
	switch styles := stylesOf(given.Kind); {
	case given.Kind == value.Null:
		for _, r := range readings {
			g.left = append(g.left, parser{Type: r, strict: true})
		}
	case given.style != anyStyle || styles == nil:
		g.left = []parser{{Type: given}}
		return g
	default:
		g.left = []parser{{Type: Type{given.Type, styles[0]}}, {Type: Type{given.Type, styles[1]}}}
	}
	g.left = slices.DeleteFunc(g.left, func(p parser) bool { return p.style == decimalComma && separator == ',' })
	return g
}

func (g *guess) observe(line int64, c cell) {
	text := trim(c.text)
	if len(text) < len(c.text) && !c.quoted {
		g.padded.note(line, c.text)
	}
	if len(text) == 0 || len(g.left) == 0 && g.values >= sampleValues {
		return
	}
	if isMissing(text) {
		g.missing.note(line, text)
		return
	}
	if g.values++; len(g.left) > 0 && !g.given.Kind.Variable() {
		g.strike(line, text)
	}
	if g.values <= sampleValues && (len(g.left) > 0 || isTyped(text) || amount.Match(text)) {
		g.typed++
	}
}

func (g *guess) strike(line int64, text []byte) {
	if g.fitsAll(text) {
		return
	}
	g.digits = g.digits || isDigit(text[len(text)-1]) || bytes.ContainsAny(text, "0123456789")
	g.fractions = g.fractions || bytes.ContainsAny(text, ".,eEnN") || string(text) == "-0"
	var first, v value.Value
	var firstStyle style
	kept := g.left[:0]
	for i := range g.left {
		p := &g.left[i]
		switch {
		case !p.parse(&v, text):
			continue
		case len(kept) == 0:
			first, firstStyle = v, p.style
		case p.style != firstStyle && g.twoWays.line == 0 && differ(first, v):
			g.twoWays.note(line, text)
		}
		kept = append(kept, *p)
	}
	if g.left = kept; len(kept) == 0 {
		g.last.note(line, text)
	}
}

// fitsAll spares the commonest values a trial by each reading. After a first
// value with a digit, those that are left are all numbers or all moments.
func (g *guess) fitsAll(text []byte) bool {
	if !g.digits {
		return false
	}
	switch kind := g.left[0].Kind; kind {
	case value.Int64, value.Float64:
		_, scale, ok := shortNumber(text)
		return ok && (scale == 0 || g.fractions && len(g.left) == 1 && g.left[0].Type == typeOf(value.Float64, decimalPoint))
	case value.Date, value.Timestamp:
		m, ok := readMoment(text, anyStyle)
		return ok && (!m.timed || kind == value.Timestamp)
	default:
		return false
	}
}

// differ reports whether two readings of one text disagree on more than the type.
func differ(narrow, wide value.Value) bool {
	switch {
	case narrow.Kind == value.Int64 && wide.Kind == value.Float64:
		return float64(narrow.Int) != wide.Float()
	case narrow.Kind == value.Date && wide.Kind == value.Timestamp:
		return narrow.Int*value.MicrosPerDay != wide.Int
	default:
		return narrow.Int != wide.Int
	}
}

// isTyped reports whether text is a number or a date.
func isTyped(text []byte) bool {
	_, point := readNumber(nil, text, decimalPoint)
	_, comma := readNumber(nil, text, decimalComma)
	_, dmy := readMoment(text, dayFirst)
	_, mdy := readMoment(text, monthFirst)
	return point || comma || dmy || mdy
}

// rival returns the narrowest reading in another style than the first that is left.
func (g *guess) rival() (Type, bool) {
	for _, p := range g.left {
		if p.style != g.left[0].style {
			return p.Type, true
		}
	}
	return Type{}, false
}

// isText reports whether nothing speaks for another type. Whole numbers that
// no int64 holds are ids, and a column of only "Nan" and "Inf" holds words.
func (g *guess) isText() bool {
	if len(g.left) == 0 || g.given.Kind != value.Null {
		return len(g.left) == 0 || g.given.Kind.Variable()
	}
	return g.values == 0 || g.left[0].Kind == value.Float64 && (!g.digits || !g.fractions)
}

// isEmpty reports whether no cell had anything in it.
func (g *guess) isEmpty() bool { return g.values == 0 && g.missing.line == 0 }

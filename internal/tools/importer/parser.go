package importer

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// A parser reads text as values of one type.
type parser struct {
	Type
	// strict refuses any text that the type would alter, as a guess must: a leading zero, more digits than a float holds, or 1 for true.
	strict bool
	// cutNanos says that some timestamp was finer than a microsecond.
	cutNanos bool
	// shortYears says that some date was given its century.
	shortYears bool
	// zoneless says that some timestamp was taken as UTC for want of a zone.
	zoneless bool
	scratch  []byte
}

func isOneOf(text []byte, words ...string) bool {
	for _, word := range words {
		if len(text) == len(word) && strings.EqualFold(string(text), word) {
			return true
		}
	}
	return false
}

var missingWords = []string{"na", "n/a", "n.a.", "#n/a", "<na>", "nat", "null", "(null)", "none", "nil", `\N`, "-", "--", "\u2013", "\u2014", "?", "."}

// truthWords alternates between spellings of false and of true.
var truthWords = []string{"false", "true", "no", "yes", "n", "y", "f", "t", "0", "1"}

// truthWord returns the position of text in truthWords, or -1.
func truthWord(text []byte) int {
	return slices.IndexFunc(truthWords, func(word string) bool { return isOneOf(text, word) })
}

// isMissing reports whether trimmed text stands for NULL, in a column that is not text.
func isMissing(text []byte) bool {
	return len(text) == 0 || !isDigit(text[len(text)-1]) && isOneOf(text, missingWords...)
}

// parse reads text into v, which is valid until the next call, and no longer than text is.
func (p *parser) parse(v *value.Value, text []byte) (ok bool) {
	*v = value.Value{}
	if p.Kind.Variable() {
		v.Kind, v.Data = p.Kind, p.unescape(text)
		return !p.strict || len(v.Data) < len(text) && !bytes.ContainsAny(text, "ABCDEF")
	}
	if text = trim(text); isMissing(text) {
		return true
	}
	switch v.Type = p.Type.Type; p.Kind {
	case value.Bool:
		word := truthWord(text)
		v.Int = int64(word & 1)
		return word >= 0 && (!p.strict || !isDigit(text[0]))
	case value.Date:
		m, ok := p.dateTime(text)
		v.Int = m.day + m.micros/value.MicrosPerDay
		return ok && (!m.timed || !p.strict && !m.cut && m.micros%value.MicrosPerDay == 0)
	case value.Timestamp:
		m, ok := p.dateTime(text)
		micros, fits := m.instant()
		v.Int, p.cutNanos, p.zoneless = micros, p.cutNanos || m.cut, p.zoneless || m.zoneless
		return ok && fits
	}
	switch unscaled, scale, short := shortNumber(text, p.style.point()); {
	case short && p.Kind != value.Float64 && scale == int(p.Scale):
		v.Int = unscaled
	case short && p.Kind == value.Int64 && p.strict:
		return false
	default:
		*v, ok = p.parseNumber(text)
		return ok
	}
	return true
}

func (p *parser) dateTime(text []byte) (m dateTime, ok bool) {
	if m, ok = readDateTime(text, p.style); ok || p.strict {
		return m, ok
	}
	m, shortYear, ok := readAbbreviated(text, p.style)
	p.shortYears = p.shortYears || shortYear
	return m, ok
}

// trim is bytes.TrimSpace with a fast path for text that needs no trimming.
func trim(text []byte) []byte {
	if n := len(text); n > 0 && text[0]-'!' <= '~'-'!' && text[n-1]-'!' <= '~'-'!' {
		return text
	}
	return bytes.TrimSpace(text)
}

// unescape reads Bytes as a query prints them, \x and hex. Anything else stands for itself.
func (p *parser) unescape(text []byte) []byte {
	if p.Kind == value.Bytes && bytes.HasPrefix(text, []byte(`\x`)) {
		var err error
		if p.scratch, err = hex.AppendDecode(p.scratch[:0], text[2:]); err == nil {
			return p.scratch
		}
	}
	return text
}

func (p *parser) parseNumber(text []byte) (v value.Value, ok bool) {
	n, ok := readNumber(p.scratch, text, p.style)
	p.scratch = n.plain
	switch {
	case !ok:
		f, ok := nonFinite(text)
		return value.OfFloat(f), ok && p.Kind == value.Float64
	case p.strict && n.code:
		return v, false
	case p.Kind == value.Float64:
		f, err := strconv.ParseFloat(string(n.plain), 64)
		return value.OfFloat(f), err == nil && (!p.strict || n.keptBy(f))
	case p.Kind == value.Int64 && p.strict && (!n.whole || string(n.plain) == "-0"):
		return v, false
	case p.Kind == value.Int64:
		if whole, fraction, _ := bytes.Cut(n.plain, []byte(".")); len(bytes.Trim(fraction, "0")) == 0 {
			n.plain = whole
		}
	}
	v, err := value.Parse(p.Type.Type, string(n.plain))
	return v, err == nil
}

// typeMismatch explains that text is not of a column's type, and suggests a type that accepts it.
func typeMismatch(column string, t Type, text []byte) error {
	article := "a"
	if t.Kind == value.Int64 {
		article = "an"
	}
	if t.stored {
		return fmt.Errorf("%.60q is not %s %s, as the table's column is; correct it in the file", text, article, t)
	}
	remedy := typeOf(value.String, anyStyle)
	for _, r := range candidateTypes {
		if p := (parser{Type: r, strict: true}); p.parse(new(value.Value), text) && r.Kind != t.Kind {
			remedy = r
			break
		}
	}
	if remedy.style == decimalPoint || remedy.style == dayFirst {
		remedy.style = anyStyle
	}
	return fmt.Errorf("%.60q is not %s %s; pass %s", text, article, t, typeFlag(column, remedy))
}

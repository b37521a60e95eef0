package importer

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// ErrAmbiguous says that a file does not show what a value such as 01/02/2024 means.
var ErrAmbiguous = errors.New("can be read in two ways")

// resolveTypes gives each column of s its final type, and returns the columns' parsers.
func (s *Source) resolveTypes(guesses []guess, separator byte) ([]parser, error) {
	// A column that can be read in only one style shows how the file writes the others.
	shown := map[style]bool{}
	for i := range guesses {
		if g := &guesses[i]; !g.isText() {
			if _, found := g.alternative(); !found {
				shown[g.left[0].style] = true
			}
		}
	}
	parsers := make([]parser, len(guesses))
	for i := range guesses {
		t, err := s.resolveColumn(i, &guesses[i], shown, separator)
		if err != nil {
			return nil, err
		}
		parsers[i].Type, parsers[i].stored = t, guesses[i].given.stored
		s.setType(i, t.Type)
	}
	return parsers, nil
}

func (s *Source) resolveColumn(i int, g *guess, shown map[style]bool, separator byte) (Type, error) {
	name := s.Columns[i].Name
	switch {
	case g.given.Kind.Variable():
		return g.given, nil
	case g.given.Kind != value.Null && len(g.left) == 0:
		return Type{}, s.cellError(g.last.line, i, typeMismatch(name, g.given, []byte(g.last.text)))
	case g.respelled.line != 0:
		s.notice("column %q is text, because %q on line %d differs from an earlier value only in trailing zeros; for numbers, pass %s",
			name, g.respelled.text, g.respelled.line, typeFlag(name, typeOf(value.Float64, anyStyle)))
		return typeOf(value.String, anyStyle), nil
	case g.isText() && g.isDecimal():
		s.noticeMissing(name, g)
		return Type{Type: value.Type{Kind: value.Decimal, Scale: uint8(bits.TrailingZeros32(g.scales))}}, nil
	case g.isText():
		if g.last.line != 0 && 2*g.typed > g.sampled {
			s.notice("column %q is text, because of %.60q on line %d%s", name, g.last.text, g.last.line, whyText(name, g.last))
		}
		if len(g.left) > 0 && g.sure {
			s.notice("column %q is text, because its values look like codes; for numbers, pass %s", name, typeFlag(name, typeOf(g.left[0].Kind, anyStyle)))
		}
		if g.padded.line != 0 {
			s.notice("column %q keeps the spaces around its values, as in %.60q on line %d", name, g.padded.text, g.padded.line)
		}
		return typeOf(value.String, anyStyle), nil
	}
	s.noticeMissing(name, g)
	best := g.left[0].Type
	if best.Kind == value.Bool && g.given.Kind == value.Null && g.truthWords > trueOrFalse {
		s.notice("column %q: words such as yes and no are read as true and false; to keep them, pass %s", name, typeFlag(name, typeOf(value.String, anyStyle)))
	}
	if g.given.Kind == value.Null && !g.notSerial && dateName.MatchString(name) {
		s.notice("column %q was read as numbers, which may be a spreadsheet's counts of days; for dates, format them as dates and export the file again", name)
	}
	alternative, found := g.alternative()
	fraction, other := alternative, best
	if best.style == decimalPoint {
		fraction, other = best, alternative
	}
	switch {
	case !found || g.twoWays.line == 0 || shown[best.style] && !shown[alternative.style]:
		return best, nil
	case shown[alternative.style] && !shown[best.style]:
		return alternative, nil
	case fraction.style == decimalPoint && fraction.Kind != value.Int64 && !g.commas:
		// 1.234 is a fraction unless the file shows otherwise, but semicolons hint at a decimal comma.
		if separator == ';' {
			s.notice("column %q: %q is read as a fraction; for thousands, pass %s", name, g.twoWays.text, typeFlag(name, other))
		}
		return fraction, nil
	}
	return Type{}, s.cellError(g.twoWays.line, i, fmt.Errorf("%q %w, and no other value settles it; pass %s or %s",
		g.twoWays.text, ErrAmbiguous, typeFlag(name, best), typeFlag(name, alternative)))
}

// whyText explains a value that looks like a date or a number, and was not taken for one.
func whyText(column string, w example) string {
	if m, ok := hasShortYear([]byte(w.text)); ok {
		kind := value.Date
		if m.timed {
			kind = value.Timestamp
		}
		return ", whose year has two digits; for dates, pass " + typeFlag(column, typeOf(kind, anyStyle))
	}
	if _, ok := readNumber(nil, []byte(w.text), decimalPoint); ok && w.isString {
		return ", which is a JSON string; for numbers, pass --type"
	}
	return ""
}

func (s *Source) noticeMissing(column string, g *guess) {
	if g.missing.line != 0 {
		s.notice("column %q: %q is read as NULL, first on line %d", column, g.missing.text, g.missing.line)
	}
}

// alternative returns the narrowest remaining candidate whose style differs from that of the first.
func (g *guess) alternative() (Type, bool) {
	for _, p := range g.left {
		if p.style != g.left[0].style {
			return p.Type, true
		}
	}
	return Type{}, false
}

// Sets of truthWords.
const (
	trueOrFalse = 0b11
	yes         = 0b10 << 2
	yAndN       = 0b11 << 4
	tAndF       = 0b11 << 6
)

// isText reports whether no remaining candidate is convincing. Whole numbers that no int64 holds are ids, and a column of only "NO", only
// "F", or only values such as +44, holds codes.
func (g *guess) isText() bool {
	if len(g.left) == 0 || g.given.Kind != value.Null {
		return len(g.left) == 0 || g.given.Kind.Variable()
	}
	switch words := g.truthWords; g.left[0].Kind {
	case value.Bool:
		return words&(trueOrFalse|yes) == 0 && words&yAndN != yAndN && words&tAndF != tAndF
	case value.Int64:
		return !g.sure || !g.unsigned
	case value.Float64:
		return !g.sure || !g.fractions
	case value.Bytes:
		return g.loose
	default:
		return !g.sure
	}
}

// isDecimal reports whether every value so far is a decimal with the same number of digits after its point.
func (g *guess) isDecimal() bool { return g.scales > 1 && bits.OnesCount32(g.scales) == 1 }

// isEmpty reports whether no cell had anything in it.
func (g *guess) isEmpty() bool { return g.sampled == 0 && g.missing.line == 0 }

package expr

import (
	"bytes"
	"errors"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/valueset"
	"github.com/kivi-engine/kivi/internal/vector"
)

// anyCharacter stands for _ in a pattern. No UTF-8 holds this byte.
const anyCharacter = 0xFF

// pattern is a LIKE pattern, as the pieces between its % signs.
type pattern [][]byte

// compilePattern takes the text of a pattern and, perhaps, its escape character.
func compilePattern(args []value.Value) (pattern, error) {
	var escape []byte
	if len(args) > 1 {
		if escape = args[1].Data; utf8.RuneCount(escape) > 1 {
			return nil, errors.New("ESCAPE takes one character")
		}
	}
	p := pattern{nil}
	for text := args[0].Data; len(text) > 0; text = text[1:] {
		piece := &p[len(p)-1]
		switch {
		case len(escape) > 0 && bytes.HasPrefix(text, escape):
			if text = text[len(escape):]; len(text) == 0 {
				return nil, errors.New("a LIKE pattern can't end with its escape character")
			}
			*piece = append(*piece, text[0])
		case text[0] == '%':
			p = append(p, nil)
		case text[0] == '_':
			*piece = append(*piece, anyCharacter)
		default:
			*piece = append(*piece, text[0])
		}
	}
	return p, nil
}

// matches takes each piece at its earliest place, which never needs undoing.
func (p pattern) matches(text []byte) bool {
	text, ok := cutPiece(text, p[0])
	if !ok || len(p) == 1 {
		return ok && len(text) == 0
	}
	for _, piece := range p[1 : len(p)-1] {
		if text, ok = findPiece(text, piece); !ok {
			return false
		}
	}
	last, start := p[len(p)-1], len(text)
	for range utf8.RuneCount(last) {
		_, size := utf8.DecodeLastRune(text[:start])
		start -= size
	}
	_, ok = cutPiece(text[start:], last)
	return ok
}

// cutPiece returns what follows piece, if text starts with it.
func cutPiece(text, piece []byte) ([]byte, bool) {
	for _, b := range piece {
		if len(text) == 0 || b != anyCharacter && b != text[0] {
			return nil, false
		}
		size := 1
		if b == anyCharacter {
			_, size = utf8.DecodeRune(text)
		}
		text = text[size:]
	}
	return text, true
}

// findPiece returns what follows the first place at which text has piece.
func findPiece(text, piece []byte) ([]byte, bool) {
	if bytes.IndexByte(piece, anyCharacter) < 0 {
		_, rest, ok := bytes.Cut(text, piece)
		return rest, ok
	}
	for ; len(text) > 0; text = skipCharacters(text, 1) {
		if rest, ok := cutPiece(text, piece); ok {
			return rest, true
		}
	}
	return nil, false
}

// match is LIKE, or NOT LIKE, with a constant pattern.
type match struct {
	asValue
	pattern pattern
	not     bool
}

func like(args []*Expr) (*Expr, error) {
	args, err := expectAll("LIKE", args, stringType, stringType, stringType)
	if err != nil {
		return nil, err
	}
	if !allConstant(args[1:]) {
		return memberOf(fallible(build(boolType, rowwise(matchRow), callText("like", args), args...)), trueSet), nil
	}
	var constants []value.Value
	for _, arg := range args[1:] {
		v, _ := arg.Constant()
		if constants = append(constants, v); v.IsNull() {
			return constantOf(boolType, v), nil
		}
	}
	p, err := compilePattern(constants)
	if err != nil {
		return nil, err
	}
	// What the pattern starts with is a set, which skips leaves and bounds keys.
	prefix, _, wild := bytes.Cut(p[0], []byte{anyCharacter})
	start := value.Value{Type: stringType, Data: prefix}
	switch {
	case !wild && len(p) == 1:
		return memberOf(args[0], valueset.Only(start)), nil
	case !wild && len(p) == 2 && len(p[1]) == 0:
		return memberOf(args[0], valueset.WithPrefix(start)), nil
	case len(prefix) == 0:
		return matchOf(p, false, args), nil
	default:
		return join(false, memberOf(args[0], valueset.WithPrefix(start)), matchOf(p, false, args)), nil
	}
}

func matchRow(args []value.Value, _ []byte) (value.Value, error) {
	p, err := compilePattern(args[1:])
	return value.OfBool(err == nil && p.matches(args[0].Data)), err
}

func matchOf(p pattern, not bool, args []*Expr) *Expr {
	name := " LIKE "
	if not {
		name = " NOT LIKE "
	}
	return build(boolType, &match{pattern: p, not: not}, "("+args[0].text+name+joinTexts(args[1:], " ESCAPE ")+")", args...)
}

func (m *match) negate(e *Expr) *Expr { return matchOf(m.pattern, !m.not, e.args) }

func (m *match) test(f *Frame, e *Expr, rows, unknown vector.Mask) {
	v := f.eval(e.args[0], rows)
	f.dropNulls(v.Nulls, rows, unknown)
	valueset.KeepIf(v, rows, func(x value.Value) bool { return m.pattern.matches(x.Data) != m.not })
}

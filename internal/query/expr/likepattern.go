package expr

import (
	"bytes"
	"errors"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// anyCharacter stands for _ in a pattern. This byte never occurs in UTF-8.
const anyCharacter = 0xFF

// quickSteps is the number of byte comparisons up to which a search need not be interruptible.
const quickSteps = 1 << 16

// pattern is a LIKE pattern, as the pieces between its % signs.
type pattern [][]byte

// compilePattern compiles the text of a pattern, given with an optional escape character.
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
			if len(p) == 1 || len(*piece) > 0 { // Consecutive % signs count as one.
				p = append(p, nil)
			}
		case text[0] == '_':
			*piece = append(*piece, anyCharacter)
		default:
			*piece = append(*piece, text[0])
		}
	}
	return p, nil
}

// matches matches each piece at its earliest position, which never needs backtracking. It gives up if f is stopped.
func (p pattern) matches(f *Frame, text []byte) bool {
	text, ok := cutPiece(text, p[0])
	if !ok || len(p) == 1 {
		return ok && len(text) == 0
	}
	for _, piece := range p[1 : len(p)-1] {
		if text, ok = findPiece(f, text, piece); !ok {
			return false
		}
	}
	last, start := p[len(p)-1], len(text)
	if len(last) > len(text) {
		return false
	}
	for range utf8.RuneCount(last) {
		_, size := utf8.DecodeLastRune(text[:start])
		start -= size
	}
	_, ok = cutPiece(text[start:], last)
	return ok
}

// longestLiteral returns the longest run of bytes without wildcards in the pieces that matches has to search for.
func (p pattern) longestLiteral() (longest []byte) {
	for i := 1; i < len(p)-1; i++ {
		for run := range bytes.SplitSeq(p[i], []byte{anyCharacter}) {
			if len(run) > len(longest) {
				longest = run
			}
		}
	}
	return longest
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

// findPiece returns what follows the first occurrence of piece in text.
func findPiece(f *Frame, text, piece []byte) ([]byte, bool) {
	if len(piece) > len(text) {
		return nil, false
	}
	if bytes.IndexByte(piece, anyCharacter) < 0 {
		_, rest, ok := bytes.Cut(text, piece)
		return rest, ok
	}
	// This can take time in the product of both lengths, so a long search checks for interruption.
	interruptible := len(text)*len(piece) > quickSteps
	for ; len(text) >= len(piece) && (!interruptible || !f.stopped()); text = skipCharacters(text, 1) {
		if rest, ok := cutPiece(text, piece); ok {
			return rest, true
		}
	}
	return nil, false
}

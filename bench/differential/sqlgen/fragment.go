package sqlgen

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// fragment is a piece that the texts of a statement write differently. While the statement is drawn, a mark stands in its place.
type fragment struct {
	// arg is set for a parameter.
	arg *argument
	// Otherwise Statement.Restated has restated where the other texts have plain. Both may hold marks.
	plain, restated string
}

var fragmentMark = regexp.MustCompile(`⟦\d+⟧`)

func (g *generator) mark(f fragment) string {
	g.fragments = append(g.fragments, f)
	return "⟦" + strconv.Itoa(len(g.fragments)-1) + "⟧"
}

// expand replaces the marks of a text.
func (g *generator) expand(text string, restate bool, parameter func(*argument) string) string {
	return fragmentMark.ReplaceAllStringFunc(text, func(mark string) string {
		i, _ := strconv.Atoi(strings.Trim(mark, "⟦⟧"))
		switch f := g.fragments[i]; {
		case f.arg != nil:
			return parameter(f.arg)
		case restate:
			return g.expand(f.restated, restate, parameter)
		default:
			return g.expand(f.plain, restate, parameter)
		}
	})
}

// finish makes the texts of a statement from one with marks.
func (g *generator) finish(s Statement) Statement {
	marked, inline := s.Text, func(a *argument) string { return a.literal }
	s.Inlined, s.Restated, s.Parts = g.expand(marked, false, inline), g.expand(marked, true, inline), g.parts
	var numbered []*argument
	s.Text = g.expand(marked, false, func(a *argument) string {
		if g.seed.Text%2 == 0 {
			s.Args = append(s.Args, a.value)
			return "?"
		}
		if !slices.Contains(numbered, a) {
			numbered, s.Args = append(numbered, a), append(s.Args, a.value)
		}
		return "$" + strconv.Itoa(1+slices.Index(numbered, a))
	})
	return s
}

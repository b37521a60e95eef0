// Package regex matches regular expressions in short strings faster than package regexp does, and with the same results.
//
// A pattern becomes a graph of steps, in which one step takes a whole literal or a whole run of one class of characters. A search
// backtracks through that graph. Backtracking can take exponential time, so a search has a budget in proportion to its text, and is
// repeated by package regexp if that runs out. So is any search of a long text, or with a pattern that has no such graph.
package regex

import (
	"regexp"
	"regexp/syntax"
	"unicode/utf8"
)

const (
	// longestText bounds the budget, and with that the depth of the stack.
	longestText = 4 << 10
	// A search may do so much work for each byte of its text, and so much more.
	workPerByte, spareWork = 12, 256
	// mostGroups is the groups that a search has room for, besides the whole match.
	mostGroups = 9
)

// Regexp is a compiled pattern. It is safe for concurrent use.
type Regexp struct {
	library *regexp.Regexp
	// start is nil if only the library can match the pattern.
	start *step
	// first has the bytes that a match can start with.
	first    *byteSet
	anchored bool
}

// Compile takes the syntax of package regexp.
func Compile(pattern string) (*Regexp, error) {
	library, err := regexp.Compile(pattern)
	if err != nil {
		return nil, err
	}
	tree, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return nil, err
	}
	r, c := &Regexp{library: library}, compiler{}
	if start := c.compile(tree, &step{kind: accept}); !c.failed && library.NumSubexp() <= mostGroups {
		c.link()
		r.start, r.first, r.anchored = start, firstBytes(start), start.kind == assertion && start.context == syntax.EmptyBeginText
	}
	return r, nil
}

// Groups returns the number of groups in the pattern.
func (r *Regexp) Groups() int { return r.library.NumSubexp() }

// Match reports whether the pattern matches a part of text, which is valid UTF-8.
func (r *Regexp) Match(text []byte) bool {
	var s search
	if s.begin(r, text) {
		if found := s.find(r, 0); s.budget >= 0 {
			return found
		}
	}
	return r.library.Match(text)
}

// AppendMatches appends up to most matches that do not overlap. For each it appends the start and the end of the match, and then those of
// each group, or -1 twice for a group that had no part in it. text is valid UTF-8.
func (r *Regexp) AppendMatches(dst []int, text []byte, most int) []int {
	var s search
	if s.begin(r, text) {
		if all := s.appendMatches(r, dst, most); s.budget >= 0 {
			return all
		}
	}
	for _, match := range r.library.FindAllSubmatchIndex(text, most) {
		dst = append(dst, match...)
	}
	return dst
}

func (s *search) appendMatches(r *Regexp, dst []int, most int) []int {
	for from, lastEnd := 0, -1; most > 0 && from <= len(s.text) && s.find(r, from); lastEnd = s.bounds[1] {
		// An empty match right after another match does not count.
		if s.bounds[1] != lastEnd {
			dst, most = append(dst, s.bounds[:2+2*r.Groups()]...), most-1
		}
		if s.bounds[1] > from {
			from = s.bounds[1]
		} else {
			_, size := utf8.DecodeRune(s.text[from:])
			from += max(size, 1)
		}
	}
	return dst
}

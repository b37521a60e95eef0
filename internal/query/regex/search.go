package regex

import (
	"bytes"
	"regexp/syntax"
)

// search is the state of matching one text.
type search struct {
	text []byte
	// budget is the work that is left. Once it is negative, the results mean nothing.
	budget int
	// bounds has the start and the end of the match, and then those of each group.
	bounds [2 + 2*mostGroups]int
}

// begin reports false if the text is left to the library.
func (s *search) begin(r *Regexp, text []byte) bool {
	s.text, s.budget = text, workPerByte*len(text)+spareWork
	return r.start != nil && len(text) <= longestText
}

// find looks for the first match that starts at from or later.
func (s *search) find(r *Regexp, from int) bool {
	for i := range s.bounds[:2+2*r.Groups()] {
		s.bounds[i] = -1
	}
	if r.anchored {
		s.bounds[0] = 0
		return from == 0 && s.match(r.start, 0)
	}
	text, first := s.text, r.first
	for at := from; at <= len(text) && s.budget >= 0; at++ {
		if r.start.kind == literal {
			skipped := bytes.IndexByte(text[at:], r.start.text[0])
			if at += skipped; skipped < 0 {
				return false
			}
		}
		for at < len(text) && !first[text[at]] {
			at++
		}
		if s.bounds[0] = at; s.match(r.start, at) {
			return true
		}
	}
	return false
}

// match reports whether the steps from p on match at a position. If not, it leaves the bounds as they were.
func (s *search) match(p *step, at int) bool {
	var next *step
	for text := s.text; ; p = next {
		if next, s.budget = p.next, s.budget-1; s.budget < 0 {
			return false
		}
		switch p.kind {
		case accept:
			s.bounds[1] = at
			return true
		case literal:
			end := at + len(p.text)
			if end > len(text) || text[end-1] != p.text[len(p.text)-1] || string(text[at:end]) != p.text {
				return false
			}
			at = end
		case run:
			for range p.least {
				size := p.class.prefix(text[at:])
				if at, s.budget = at+size, s.budget-1; size == 0 {
					return false
				}
			}
			if p.least != p.most {
				return s.finishRun(p, at)
			}
		case fork:
			if at < len(text) && !p.follow[text[at]] {
				next = p.other
				continue
			}
			return s.match(p.next, at) || s.match(p.other, at)
		case mark:
			before := s.bounds[p.bound]
			if s.bounds[p.bound] = at; s.match(p.next, at) {
				return true
			}
			s.bounds[p.bound] = before
			return false
		case assertion:
			if !holds(p.context, text, at) {
				return false
			}
		}
	}
}

// finishRun tries the lengths of a run that has its least characters already.
func (s *search) finishRun(p *step, from int) bool {
	text := s.text
	if p.lazy {
		for at, count := from, p.least; s.budget >= 0; count, s.budget = count+1, s.budget-1 {
			if (at == len(text) || p.follow[text[at]]) && s.match(p.next, at) {
				return true
			}
			size := p.class.prefix(text[at:])
			if at += size; size == 0 || count == p.most {
				break
			}
		}
		return false
	}
	end := from + p.longest(text[from:])
	s.budget -= end - from
	for at := end; at >= from; at-- {
		if (at == len(text) || p.follow[text[at]]) && s.match(p.next, at) {
			return true
		}
	}
	return false
}

// longest returns the bytes at the start of text that a run can take beyond its least characters.
func (p *step) longest(text []byte) (end int) {
	switch c := p.class; {
	case p.most < 0 && c.excluded >= 0:
		if end = bytes.IndexByte(text, byte(c.excluded)); end < 0 {
			return len(text)
		}
	case p.most < 0 && c.bytewise:
		for end < len(text) && c.bytes[text[end]] {
			end++
		}
	default:
		for count, size := p.least, 1; count != p.most && size > 0; count++ {
			size = c.prefix(text[end:])
			end += size
		}
	}
	return end
}

// holds needs only bytes, since the characters of words and the end of a line are in ASCII.
func holds(context syntax.EmptyOp, text []byte, at int) bool {
	switch context {
	case syntax.EmptyBeginText:
		return at == 0
	case syntax.EmptyEndText:
		return at == len(text)
	}
	before, after := rune(-1), rune(-1)
	if at > 0 {
		before = rune(text[at-1])
	}
	if at < len(text) {
		after = rune(text[at])
	}
	return syntax.EmptyOpContext(before, after)&context != 0
}

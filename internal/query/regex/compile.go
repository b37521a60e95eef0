package regex

import (
	"regexp/syntax"
	"slices"
	"unicode/utf8"
)

type stepKind uint8

const (
	accept stepKind = iota
	literal
	// run takes from least to most characters of a class.
	run
	// fork tries next, and then other.
	fork
	// mark notes the position as a bound of a group.
	mark
	// assertion takes nothing, and needs a context such as the start of the text.
	assertion
)

type step struct {
	kind        stepKind
	next, other *step
	text        string
	class       *class
	// most is -1 if there is no limit.
	least, most int
	lazy        bool
	// follow has the bytes at which next can succeed, for a run or a fork.
	follow  *byteSet
	bound   int
	context syntax.EmptyOp
}

// mostSteps bounds the work of compiling, which grows with its square.
const mostSteps = 200

type compiler struct {
	steps  []*step
	failed bool
}

func (c *compiler) add(s step) *step {
	c.steps = append(c.steps, &s)
	c.failed = c.failed || len(c.steps) > mostSteps
	return &s
}

var contexts = map[syntax.Op]syntax.EmptyOp{
	syntax.OpBeginLine: syntax.EmptyBeginLine, syntax.OpEndLine: syntax.EmptyEndLine,
	syntax.OpBeginText: syntax.EmptyBeginText, syntax.OpEndText: syntax.EmptyEndText,
	syntax.OpWordBoundary: syntax.EmptyWordBoundary, syntax.OpNoWordBoundary: syntax.EmptyNoWordBoundary,
}

// compile returns the first of the steps that match re and then go on to next.
func (c *compiler) compile(re *syntax.Regexp, next *step) *step {
	if c.failed {
		return next
	}
	switch re.Op {
	case syntax.OpEmptyMatch:
		return next
	case syntax.OpLiteral:
		return c.literal(re, next)
	case syntax.OpCharClass, syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return c.add(step{kind: run, class: classOf(re), least: 1, most: 1, next: next})
	case syntax.OpCapture:
		end := c.add(step{kind: mark, bound: 2*re.Cap + 1, next: next})
		return c.add(step{kind: mark, bound: 2 * re.Cap, next: c.compile(re.Sub[0], end)})
	case syntax.OpConcat:
		for _, sub := range slices.Backward(re.Sub) {
			next = c.compile(sub, next)
		}
		return next
	case syntax.OpAlternate:
		first := c.compile(re.Sub[len(re.Sub)-1], next)
		for _, sub := range slices.Backward(re.Sub[:len(re.Sub)-1]) {
			first = c.add(step{kind: fork, next: c.compile(sub, next), other: first})
		}
		return first
	case syntax.OpQuest:
		return c.repeat(re, 0, 1, next)
	case syntax.OpStar:
		return c.repeat(re, 0, -1, next)
	case syntax.OpPlus:
		return c.repeat(re, 1, -1, next)
	case syntax.OpRepeat:
		return c.repeat(re, re.Min, re.Max, next)
	}
	context, ok := contexts[re.Op]
	c.failed = !ok
	return c.add(step{kind: assertion, context: context, next: next})
}

func (c *compiler) literal(re *syntax.Regexp, next *step) *step {
	if re.Flags&syntax.FoldCase == 0 && !slices.ContainsFunc(re.Rune, func(r rune) bool { return !utf8.ValidRune(r) }) {
		return c.add(step{kind: literal, text: string(re.Rune), next: next})
	}
	for i := len(re.Rune) - 1; i >= 0 && !c.failed; i-- {
		next = c.add(step{kind: run, class: casesOf(re.Rune[i], re.Flags), least: 1, most: 1, next: next})
	}
	return next
}

func (c *compiler) repeat(re *syntax.Regexp, least, most int, next *step) *step {
	sub, lazy := re.Sub[0], re.Flags&syntax.NonGreedy != 0
	if class := classOf(sub); class != nil {
		return c.add(step{kind: run, class: class, least: least, most: most, lazy: lazy, next: next})
	}
	// Engines differ in how they leave a loop whose body has matched nothing.
	if most != 1 && mayBeEmpty(sub) {
		c.failed = true
		return next
	}
	first := next
	optional := func(after func(choice *step) *step) {
		choice := c.add(step{kind: fork, other: next})
		if choice.next = c.compile(sub, after(choice)); lazy {
			choice.next, choice.other = choice.other, choice.next
		}
		first = choice
	}
	if most < 0 {
		optional(func(choice *step) *step { return choice })
	}
	for i := least; i < most && !c.failed; i++ {
		optional(func(*step) *step { return first })
	}
	for range least {
		first = c.compile(sub, first)
	}
	return first
}

func mayBeEmpty(re *syntax.Regexp) bool {
	switch re.Op {
	case syntax.OpLiteral, syntax.OpCharClass, syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return false
	case syntax.OpCapture, syntax.OpPlus, syntax.OpAlternate:
		return slices.ContainsFunc(re.Sub, mayBeEmpty)
	case syntax.OpRepeat:
		return re.Min == 0 || mayBeEmpty(re.Sub[0])
	case syntax.OpConcat:
		return !slices.ContainsFunc(re.Sub, func(sub *syntax.Regexp) bool { return !mayBeEmpty(sub) })
	}
	return true
}

// link sets follow, once the graph is whole.
func (c *compiler) link() {
	for _, s := range c.steps {
		if s.kind == run || s.kind == fork {
			s.follow = firstBytes(s.next)
		}
	}
}

// firstBytes returns a set that has every byte at which the steps from start on can succeed. It has none that continues a character.
func firstBytes(start *step) *byteSet {
	set, seen := new(byteSet), map[*step]bool{}
	var visit func(s *step)
	visit = func(s *step) {
		if s == nil || seen[s] {
			return
		}
		switch seen[s] = true; {
		case s.kind == literal:
			set[s.text[0]] = true
		case s.kind == assertion && s.context == syntax.EmptyEndText:
		case s.kind == accept || s.kind == run:
			for b := range set {
				set[b] = set[b] || utf8.RuneStart(byte(b)) && (s.kind == accept || s.class.bytes[b])
			}
			if s.least == 0 {
				visit(s.next)
			}
		default:
			visit(s.next)
			visit(s.other)
		}
	}
	visit(start)
	return set
}

package expr

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"sync/atomic"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/regex"
)

var regexpFunctions = []function{
	{"regexp_matches(s, pattern [, options])", "", "bool", "Whether the pattern matches a part of `s`.", regexpTest},
	{"regexp_full_match(s, pattern [, options])", "", "bool", "Whether it matches all of `s`, as `s ~ pattern`.", regexpTest},
	{"regexp_extract(s, pattern [, group] [, options])", "", "string", "The first match, or that of a group from 1 to 9, or `''`.",
		regexpExtract},
	{"regexp_replace(s, pattern, new [, options])", "", "string",
		"`s` with the first match replaced; in `new`, `\\0` is the match and `\\1` to `\\9` are its groups.", growing(regexpReplace, 2)},
	{"regexp_escape(s)", "", "string", "A pattern that matches just `s`.", growing(call(stringType, rewrite(escapePattern), stringType), 2)},
}

// matcher is a compiled pattern with its options.
type matcher struct {
	*regex.Regexp
	pattern, options string
	global           bool
}

// compileRegexp returns a compiler of a pattern and its optional options. It keeps the last result, since rows often repeat a pattern.
func compileRegexp(name string) func(settings []value.Value) (*matcher, error) {
	var last atomic.Pointer[matcher]
	return func(settings []value.Value) (_ *matcher, err error) {
		var options []byte
		if len(settings) > 1 {
			options = settings[1].Data
		}
		if m := last.Load(); m != nil && m.pattern == string(settings[0].Data) && m.options == string(options) {
			return m, nil
		}
		m := &matcher{pattern: string(settings[0].Data), options: string(options)}
		pattern, caseFlag, dotFlag := m.pattern, "", ""
		for _, option := range m.options {
			switch {
			case option == 'c':
				caseFlag = ""
			case option == 'i':
				caseFlag = "(?i)"
			case option == 'l':
				pattern = regexp.QuoteMeta(m.pattern)
			case option == 'm' || option == 'n' || option == 'p':
				dotFlag = ""
			case option == 's':
				dotFlag = "(?s)"
			case option == 'g' && name == "regexp_replace":
				m.global = true
			case option != ' ':
				return nil, fmt.Errorf("there is no option %q here; the options are c, i, l, s, and g for regexp_replace", option)
			}
		}
		pattern = caseFlag + dotFlag + pattern
		if m.Regexp, err = regex.Compile(pattern); err == nil && name == "regexp_full_match" {
			m.Regexp, err = regex.Compile(`^(?:` + pattern + `)$`)
		}
		if err != nil {
			return nil, fmt.Errorf("%.200s", err.Error())
		}
		last.Store(m)
		return m, nil
	}
}

func regexpTest(name string, args []*Expr) (*Expr, error) {
	args, err := expectAll(name, args, stringType, stringType, stringType)
	if err != nil {
		return nil, err
	}
	return prepared(name, boolType, args, args[1:], compileRegexp(name), func(m *matcher, args []value.Value, _ []byte) (outcome, error) {
		return boolOf(m.Match(args[0].Data)), nil
	})
}

func regexpExtract(name string, args []*Expr) (*Expr, error) {
	group, options := Const(value.OfInt(0)), args[2:]
	if len(args) == 4 || len(args) == 3 && args[2].Type != stringType {
		group, options = args[2], args[3:]
	}
	args, err := expectAll(name, append([]*Expr{args[0], group, args[1]}, options...), stringType, intType, stringType, stringType)
	if err != nil {
		return nil, err
	}
	if n, ok := args[1].Constant(); !ok || n.IsNull() || n.Int < 0 || n.Int > 9 {
		return nil, fmt.Errorf("%s takes a constant from 0 to 9 as its group", name)
	}
	return prepared(name, stringType, args, args[2:], compileRegexp(name), func(m *matcher, args []value.Value, _ []byte) (outcome, error) {
		var space [20]int
		return stringOf(groupOf(args[0].Data, m.AppendMatches(space[:0], args[0].Data, 1), int(args[1].Int))), nil
	})
}

// groupOf returns what a group has matched, given the positions of all groups.
func groupOf(text []byte, match []int, group int) []byte {
	if 2*group >= len(match) || match[2*group] < 0 {
		return nil
	}
	return text[match[2*group]:match[2*group+1]]
}

func regexpReplace(name string, args []*Expr) (*Expr, error) {
	args, err := expectAll(name, args, stringType, stringType, stringType, stringType)
	if err != nil {
		return nil, err
	}
	args[1], args[2] = args[2], args[1]
	e, err := prepared(name, stringType, args, args[2:], compileRegexp(name), (*matcher).replace)
	if err != nil {
		return nil, err
	}
	return fallible(e), nil
}

// maxMatches bounds the matches in one string, whose positions are all held at once.
const maxMatches = 1 << 20

// replace takes a text and a replacement.
func (m *matcher) replace(args []value.Value, buffer []byte) (outcome, error) {
	text, replacement, most, done := args[0].Data, args[1].Data, 1, 0
	for i := 0; i < len(replacement); i++ {
		if replacement[i] != '\\' {
			continue
		}
		if i++; i == len(replacement) || replacement[i] != '\\' && int(replacement[i]-'0') > min(m.Groups(), 9) {
			return outcome{}, errors.New("a backslash in the replacement must come before another, or before the number of a group")
		}
	}
	if m.global {
		most = maxMatches + 1
	}
	var space [32]int
	matches, width := m.AppendMatches(space[:0], text, most), 2+2*m.Groups()
	if len(matches) > maxMatches*width {
		return outcome{}, fmt.Errorf("%w: the pattern has more than %d matches in one string", errs.ErrTooLarge, maxMatches)
	}
	for ; len(matches) > 0; matches = matches[width:] {
		match := matches[:width]
		buffer, done = append(buffer, text[done:match[0]]...), match[1]
		for rest := replacement; len(rest) > 0; {
			plain, escape, found := bytes.Cut(rest, []byte{'\\'})
			switch buffer, rest = append(buffer, plain...), nil; {
			case !found:
			case escape[0] == '\\':
				buffer, rest = append(buffer, '\\'), escape[1:]
			default:
				buffer, rest = append(buffer, groupOf(text, match, int(escape[0]-'0'))...), escape[1:]
			}
			if len(buffer) > maxVectorBytes {
				return outcome{}, errLongText
			}
		}
	}
	return stringOf(append(buffer, text[done:]...)), nil
}

func escapePattern(dst, text []byte) []byte {
	for _, b := range text {
		switch {
		case b == 0:
			dst = append(dst, `\x00`...)
		case b < utf8.RuneSelf && b != '_' && !isAlphanumeric(b):
			dst = append(dst, '\\', b)
		default:
			dst = append(dst, b)
		}
	}
	return dst
}

func isAlphanumeric(b byte) bool { return b-'0' < 10 || (b|('a'-'A'))-'a' < 26 }

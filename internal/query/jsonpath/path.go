package jsonpath

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Path leads from a value to one inside it. The empty path leads to the value itself.
type Path []step

// step takes a member of an object, an element of an array, or either.
type step struct {
	key string
	// index counts from the end if it is negative.
	index          int64
	byKey, byIndex bool
}

// Element returns the path to an element of an array, which counts from 0, or from the end if index is negative.
func Element(index int64) Path { return Path{{index: index, byIndex: true}} }

var (
	// stepPattern matches a quoted key, a bare key or an index.
	stepPattern    = regexp.MustCompile(`(?s)^(?:\."((?:[^"\\]|\\.)+)"|\.([^.\["][^.\[]*)|\[(#|(?:#-|-)?\d{1,18})\])`)
	quotedEscapes  = strings.NewReplacer(`\"`, `"`, `\\`, `\`)
	pointerEscapes = strings.NewReplacer("~1", "/", "~0", "~")
)

// ParsePath reads a path such as $.a."b c"[0][#-1], a JSON pointer such as /a/0, or else one key.
func ParsePath(text string) (p Path, err error) {
	switch {
	case text == "":
		return nil, nil
	case text[0] == '/':
		for key := range strings.SplitSeq(text[1:], "/") {
			index, err := strconv.ParseInt(key, 10, 64)
			p = append(p, step{pointerEscapes.Replace(key), index, true, err == nil && index >= 0 && strconv.FormatInt(index, 10) == key})
		}
		return p, nil
	case text[0] != '$' && text != "*":
		return Path{{key: text, byKey: true}}, nil
	}
	for rest := strings.TrimPrefix(text, "$"); rest != ""; {
		match := stepPattern.FindStringSubmatch(rest)
		switch {
		case match == nil || strings.HasPrefix(match[2], "*"):
			return nil, fmt.Errorf("the path %.60q is not valid at %.20q; a path has keys and indexes as in $.a[0], and no wildcards", text, rest)
		case match[3] == "#":
			p = append(p, Element(math.MaxInt64)...) // This is the place after the last element.
		case match[3] != "":
			index, _ := strconv.ParseInt(strings.TrimPrefix(match[3], "#"), 10, 64)
			p = append(p, Element(index)...)
		default:
			p = append(p, step{key: quotedEscapes.Replace(match[1]) + match[2], byKey: true})
		}
		rest = rest[len(match[0]):]
	}
	return p, nil
}

// Find returns the value that p leads to, or nil. Of members with the same key, it takes the first.
func (p Path) Find(v Value) Value {
	for i := 0; i < len(p) && v != nil; i++ {
		v = p[i].take(v)
	}
	return v
}

func (s step) take(v Value) Value {
	for key, member := range v.children('{') {
		if s.byKey && string(key.Unquote()) == s.key {
			return member
		}
	}
	index := s.index
	if index < 0 {
		index += v.Len()
	}
	for _, element := range v.children('[') {
		if s.byIndex && index == 0 {
			return element
		}
		index--
	}
	return nil
}

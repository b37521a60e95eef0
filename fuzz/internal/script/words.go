package script

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

var (
	wordPattern = regexp.MustCompile(`"(?:[^"\\]|\\.)*"(?:\*\d+)?|[(),]|#.*|[^\s(),]+`)
	namePattern = regexp.MustCompile(`^[a-z][a-z0-9_]*$`)
)

// words is a cursor over the words of a line. The first error is kept, and ends the line.
type words struct {
	all []string
	at  int
	err error
}

func wordsOf(line string) *words {
	all := wordPattern.FindAllString(line, -1)
	if last := len(all) - 1; last >= 0 && all[last][0] == '#' {
		all = all[:last]
	}
	return &words{all: all}
}

func (w *words) more() bool { return w.err == nil && w.at < len(w.all) }

func (w *words) fail(format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf(format, args...)
	}
}

func (w *words) next(what string) string {
	if !w.more() {
		w.fail("%s is missing", what)
		return ""
	}
	w.at++
	return w.all[w.at-1]
}

// take passes over a keyword, if it comes next.
func (w *words) take(keyword string) bool {
	found := w.more() && strings.EqualFold(w.all[w.at], keyword)
	if found {
		w.at++
	}
	return found
}

// oneOf passes over one of the keywords, which must come next.
func (w *words) oneOf(keywords ...string) string {
	for _, keyword := range keywords {
		if w.take(keyword) {
			return keyword
		}
	}
	wanted := strings.Join(keywords, " or ")
	w.fail("%.40q stands where %s belongs", w.next(wanted), wanted)
	return ""
}

func (w *words) name(what string) string {
	name := w.next(what)
	if !namePattern.MatchString(name) {
		w.fail("%.40q can't be %s; use small letters and digits", name, what)
	}
	return name
}

func (w *words) number() int {
	word := w.next("a number")
	n, err := strconv.ParseUint(word, 10, 31)
	if err != nil {
		w.fail("%.40q is not a count", word)
	}
	return int(n)
}

func (w *words) value(t value.Type) value.Value {
	v, err := parseLiteral(t, w.next("a value"))
	if err != nil {
		w.fail("%w", err)
	}
	return v
}

// each reads items with commas between them.
func (w *words) each(item func()) {
	for item(); w.take(","); {
		item()
	}
}

// list is each, in parentheses.
func (w *words) list(item func()) {
	w.oneOf("(")
	w.each(item)
	w.oneOf(")")
}

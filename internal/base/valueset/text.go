package valueset

import (
	"bytes"
	"math"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Format returns s as the text of a predicate: "= 3", "< 3", "IN [3, 8)", "NOT IN {1, 5}". Different sets have different texts, provided
// that show distinguishes different values.
func (s Set) Format(show func(value.Value) string) string {
	switch {
	case s.Single():
		return "= " + show(s.edges[0])
	case s.Complement().Single():
		return "<> " + show(s.edges[0])
	case len(s.edges) == 1:
		bound, inclusive := lowerBound(s.edges[0], show)
		return pick(s.startsIn, pick(inclusive, "< ", "<= "), pick(inclusive, ">= ", "> ")) + bound
	}
	parts := make([]string, 0, (len(s.edges)+1)/2)
	for i := 0; i < len(s.edges); i += 2 {
		parts = append(parts, Set{edges: s.edges[i:min(i+2, len(s.edges))]}.formatInterval(show))
	}
	in := pick(s.startsIn, "NOT IN ", "IN ")
	if len(parts) == 1 {
		return in + parts[0]
	}
	return in + "{" + strings.Join(parts, ", ") + "}"
}

// formatInterval formats a set that is one interval.
func (s Set) formatInterval(show func(value.Value) string) string {
	if s.Single() {
		return show(s.edges[0])
	}
	from, inclusive := lowerBound(s.edges[0], show)
	text := pick(inclusive, "[", "(") + from + ", "
	if len(s.edges) == 1 {
		return text + "...)"
	}
	to, exclusive := lowerBound(s.edges[1], show)
	return text + to + pick(exclusive, ")", "]")
}

// lowerBound shows an edge, or the value just before it if that reads more
// simply: "above 5" and not "from 5.000000000000001".
func lowerBound(edge value.Value, show func(value.Value) string) (text string, inclusive bool) {
	before := edge
	switch {
	case edge.Kind == value.WideDecimal:
	case edge.Kind.Variable():
		before.Data = bytes.TrimSuffix(edge.Data, []byte{0})
	case edge.Kind != value.Float64:
		before.Int--
	case !math.IsNaN(edge.Float()):
		before = value.OfFloat(math.Nextafter(edge.Float(), math.Inf(-1)))
	}
	text = show(edge)
	if shorter := show(before); len(shorter) < len(text)-1 {
		return shorter, false
	}
	return text, true
}

func pick(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

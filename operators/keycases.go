package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// mostCases bounds the conditions into which the ORs of a filter are split for one access, and the ranges of an access for which that is done.
const mostCases = 64

// narrowed returns an access less the keys that no term of an OR admits. A page that resumes after a row thus starts at that row:
//
//	(a, b) > (5, 7), which is a > 5 OR a = 5 AND b > 7      the keys from (5, 8), and not from (5)
func (r *restriction) narrowed(a access) access {
	if len(r.keyFilters) > 0 {
		return a
	}
	left := mostCases
	if keys := r.keysOfCases(&a, &left); !slices.EqualFunc(keys, a.keys, key.Range.Equal) {
		if a.keys, a.narrowed = keys, true; len(keys) == 0 {
			a.prefixes = nil
		}
	}
	return a
}

// keysOfCases returns those keys of an access that some case of the filter admits. left counts the cases that may still be tried.
func (r *restriction) keysOfCases(a *access, left *int) key.Ranges {
	if a.points() || len(a.keys) > mostCases {
		return a.keys
	}
	cases := r.filter.Cases(*left, func(term *expr.Expr) bool {
		for _, part := range a.parts[:a.pointParts+1] {
			if id := int(r.id(part.Position)); term.NeedsNull(id) || !term.Admits(id).Complement().Empty() {
				return true
			}
		}
		return false
	})
	if cases == nil {
		return a.keys
	}
	*left -= len(cases)
	var all []key.Range
	for _, filter := range cases {
		one := restriction{tableScan: r.tableScan, filter: filter}
		for _, keys := range one.keysOfCases(new(one.accessOf(a.index, a.parts)), left) {
			for _, known := range a.keys.Meeting(keys) {
				all = append(all, known.Intersect(keys))
			}
		}
	}
	return key.Union(all)
}

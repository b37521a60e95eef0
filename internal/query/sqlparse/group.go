package sqlparse

import "slices"

// groupingSets lists sets of positions in Select.GroupBy.
type groupingSets [][]int

// groupParser parses one GROUP BY clause.
type groupParser struct {
	*parser
	keys []*Node
	// several is set once the clause has more than plain expressions.
	several bool
	// size adds up the lengths of all sets that have been made.
	size int
}

// groupBy parses ALL | element, ....
func (p *parser) groupBy(s *Select) {
	all := p.token.is("ALL")
	g := groupParser{parser: p}
	sets := groupingSets{{}}
	for more := true; more; more = p.accept(",") {
		sets = g.product(sets, g.element())
	}
	switch {
	case g.several:
		s.GroupBy, s.GroupingSets = g.keys, sets
	case all && len(g.keys) == 1 && g.keys[0].Kind == Name && g.keys[0].Table == "":
		s.GroupByAll = true
	default:
		s.GroupBy = g.keys
	}
}

// element parses expression | (expression, ...) | () | ROLLUP (...) | CUBE (...) | GROUPING SETS (element, ...).
func (g *groupParser) element() (sets groupingSets) {
	switch {
	case g.acceptAll("(", ")"):
		sets = groupingSets{{}}
	case g.acceptAll("GROUPING", "SETS"):
		g.open("(")
		for more := true; more; more = g.accept(",") {
			sets = append(sets, g.element()...)
			g.checkCount(len(sets))
		}
		g.close(")")
	case g.at("ROLLUP", "("):
		g.advance()
		sets = groupingSets{{}}
		for _, part := range listInParentheses(g.parser, g.part) {
			if g.checkCount(len(sets) + 1); g.err == nil {
				sets = append(sets, g.union(sets[len(sets)-1], part))
			}
		}
	case g.at("CUBE", "("):
		g.advance()
		sets = groupingSets{{}}
		for _, part := range listInParentheses(g.parser, g.part) {
			sets = g.product(sets, groupingSets{{}, part})
		}
	default:
		return groupingSets{g.part()}
	}
	g.several = true
	return sets
}

// part parses expression | (expression, ...), and returns the positions that it gives them.
func (g *groupParser) part() (positions []int) {
	keys := []*Node{g.expression()}
	if keys[0].Kind == Row {
		keys = keys[0].Args
	}
	for _, key := range keys {
		positions, g.keys = append(positions, len(g.keys)), append(g.keys, key)
	}
	g.limit(len(g.keys), MaxListLength, "a list in the query has more than %d entries")
	return positions
}

// product returns the union of each set of a with each set of b. It may reuse the sets of a.
func (g *groupParser) product(a, b groupingSets) (sets groupingSets) {
	if g.checkCount(len(a) * len(b)); g.err != nil {
		return a
	}
	if len(a) == 1 && len(b) == 1 {
		return groupingSets{append(a[0], b[0]...)}
	}
	for _, x := range a {
		for _, y := range b {
			sets = append(sets, g.union(x, y))
		}
	}
	return sets
}

func (g *groupParser) union(a, b []int) []int {
	const maxSize = 256 * maxGroupingSets
	g.size += len(a) + len(b)
	if g.limit(g.size, maxSize, "the grouping sets have more than %d entries in all"); g.err != nil {
		return nil
	}
	return slices.Concat(a, b)
}

func (g *groupParser) checkCount(sets int) {
	g.limit(sets, maxGroupingSets, "GROUP BY has more than %d grouping sets")
}

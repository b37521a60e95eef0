package history

import "sort"

// lineage is the committed versions of a key in their order, from the one at the start.
type lineage struct {
	key    Key
	values []Value
	// writers has the maker of each value but the first.
	writers []int
	// open says that one more version may follow, from a transaction of unknown outcome.
	open bool
}

// guess is the span of a lineage in which lies the version that a transaction has only clues of.
// It comes after the writer of the first, and before that of the one after the last.
type guess struct {
	*lineage
	reader      int
	clues       []Op
	first, last int
}

// misfit returns a clue that rules out a version, or nil.
func (s *guess) misfit(i int) *Clue {
	for _, op := range s.clues {
		if i < len(s.values) && !op.Clue.Fits(s.key, s.values[i]) {
			return op.Clue
		}
	}
	return nil
}

func (c *checker) lineage(key Key) *lineage {
	l := &lineage{key: key, values: []Value{c.start[key]}, writers: []int{-1}}
	for {
		next, replaced := c.successor[version{key, l.values[len(l.values)-1]}]
		if !replaced {
			return l
		}
		l.values, l.writers = append(l.values, c.summaries[next].writes[key]), append(l.writers, next)
	}
}

// guesses returns the widest spans that the clues allow, and adds their edges.
func (c *checker) guesses(g graph) (all []guess, _ error) {
	lineages := map[Key]*lineage{}
	of := func(key Key) *lineage {
		if lineages[key] == nil {
			lineages[key] = c.lineage(key)
		}
		return lineages[key]
	}
	for t, s := range c.summaries {
		for _, v := range s.reads {
			_, wrote := s.writes[v.key]
			if _, replaced := c.successor[v]; wrote && !replaced && c.txns[t].Outcome == Unknown {
				of(v.key).open = true
			}
		}
	}
	for t := range c.txns {
		for rest := c.summaries[t].clues; len(rest) > 0 && c.consistent(t); {
			key := rest[0].Key
			count := sort.Search(len(rest), func(i int) bool { return rest[i].Key > key })
			s := guess{lineage: of(key), reader: t, clues: rest[:count]}
			if s.last, rest = len(s.values)-1, rest[count:]; s.open {
				s.last++
			}
			if c.raise(g, &s); s.first > s.last {
				return nil, c.anomaly("garbage read", key, "has no committed version that explains what was seen", t)
			}
			c.lower(g, &s)
			all = append(all, s)
		}
	}
	return all, nil
}

// raise moves the start of a span up to a version that fits, and reports whether that gave an edge.
func (c *checker) raise(g graph, s *guess) bool {
	var reason *Clue
	for ; s.first <= s.last && s.misfit(s.first) != nil; s.first++ {
		reason = s.misfit(s.first)
	}
	if reason == nil || s.first >= len(s.values) {
		return false
	}
	g.add(edge{writePoint(s.writers[s.first]), c.readPoint(s.reader), writeRead, s.key, reason})
	return true
}

// lower does the same with its end.
func (c *checker) lower(g graph, s *guess) bool {
	var reason *Clue
	for ; s.misfit(s.last) != nil; s.last-- {
		reason = s.misfit(s.last)
	}
	if reason != nil {
		g.add(edge{c.readPoint(s.reader), writePoint(s.writers[s.last+1]), readWrite, s.key, reason})
	}
	return reason != nil
}

// narrow rules out the versions whose successors the graph puts before their reader, and then
// those that it puts after. It reports whether that gave new edges, which may rule out more.
func (c *checker) narrow(g graph, order []point, guesses []guess) (grown bool) {
	r := c.reach(g, order)
	for i := range guesses {
		s := &guesses[i]
		reader := c.readPoint(s.reader)
		later := func() []int { return s.writers[min(s.first+1, len(s.writers)):min(s.last+1, len(s.writers))] }
		writers := later()
		s.first += sort.Search(len(writers), func(i int) bool { return !r.precedes(writers[i], reader) })
		grown = c.raise(g, s) || grown
		writers = later()
		if n := sort.Search(len(writers), func(i int) bool { return r.follows(writers[i], reader) }); n < len(writers) {
			s.last = s.first + n
			grown = c.lower(g, s) || grown
		}
	}
	return grown
}

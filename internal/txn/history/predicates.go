package history

import (
	"slices"
	"sort"
)

// versionChain is the committed versions of a key in order, beginning with its value at the start of the history.
type versionChain struct {
	key    Key
	values []Value
	// writers has the transaction that wrote each value, and -1 for the first.
	writers []int
	// open says that one more version may follow, from a transaction of unknown outcome.
	open bool
}

// ambiguousRead is a read that is known only by clues. The version that it saw is one of those from first to last in the chain. So the read
// comes after the writer of first, and before the writer of the version after last.
type ambiguousRead struct {
	*versionChain
	reader      int
	clues       []Op
	first, last int
}

// misfit returns a clue that rules out a version, or nil.
func (s *ambiguousRead) misfit(i int) *Clue {
	for _, op := range s.clues {
		if i < len(s.values) && !op.Clue.Fits(s.key, s.values[i]) {
			return op.Clue
		}
	}
	return nil
}

func (c *checker) versionChain(key Key) *versionChain {
	l := &versionChain{key: key, values: []Value{c.start[key]}, writers: []int{-1}}
	for {
		next, replaced := c.successor[version{key, l.values[len(l.values)-1]}]
		if !replaced {
			return l
		}
		l.values, l.writers = append(l.values, c.summaries[next].writes[key]), append(l.writers, next)
	}
}

// ambiguousReads returns those reads, each with all the versions that its clues allow, and adds their edges to the graph.
func (c *checker) ambiguousReads(g graph) (all []ambiguousRead, _ error) {
	chains := map[Key]*versionChain{}
	of := func(key Key) *versionChain {
		if chains[key] == nil {
			chains[key] = c.versionChain(key)
		}
		return chains[key]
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
			s := ambiguousRead{versionChain: of(key), reader: t, clues: rest[:count]}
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

// raise moves s.first up to a version that fits the clues, and reports whether that added an edge.
func (c *checker) raise(g graph, s *ambiguousRead) bool {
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

// lower moves s.last down in the same way.
func (c *checker) lower(g graph, s *ambiguousRead) bool {
	var reason *Clue
	for ; s.misfit(s.last) != nil; s.last-- {
		reason = s.misfit(s.last)
	}
	if reason != nil {
		g.add(edge{c.readPoint(s.reader), writePoint(s.writers[s.last+1]), readWrite, s.key, reason})
	}
	return reason != nil
}

// narrow rules out versions that the graph shows as replaced before their reader or written after it, and reports whether that added edges.
func (c *checker) narrow(g graph, order []point, reads []ambiguousRead) (grown bool) {
	r := c.reach(g, order)
	for i := range reads {
		s := &reads[i]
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

// reach knows which commits a graph puts before and after each point. A session's commits are ordered, so it keeps only the nearest commit
// of each session. It has no answer for a transaction of unknown outcome.
type reach struct {
	*checker
	columns map[int]int
	// newest and oldest have a row for each point, and a column for each session.
	newest, oldest []int
}

func (c *checker) reach(g graph, order []point) *reach {
	r := &reach{checker: c, columns: map[int]int{}}
	for _, txn := range c.txns {
		if _, known := r.columns[txn.Session]; !known {
			r.columns[txn.Session] = len(r.columns)
		}
	}
	width := len(r.columns)
	r.newest, r.oldest = slices.Repeat([]int{-1}, len(g)*width), slices.Repeat([]int{len(c.txns)}, len(g)*width)
	for t := range c.txns {
		if own := r.cell(writePoint(t), t); c.isSessionCommit(t) {
			r.newest[own], r.oldest[own] = t, t
		}
	}
	for _, p := range order {
		for _, e := range g[p] {
			to := r.row(r.newest, e.to)
			for i, t := range r.row(r.newest, p) {
				to[i] = max(to[i], t)
			}
		}
	}
	for _, p := range slices.Backward(order) {
		for _, e := range g[p] {
			from := r.row(r.oldest, p)
			for i, t := range r.row(r.oldest, e.to) {
				from[i] = min(from[i], t)
			}
		}
	}
	return r
}

func (r *reach) row(of []int, p point) []int { return of[int(p)*len(r.columns):][:len(r.columns)] }

func (r *reach) cell(p point, t int) int { return int(p)*len(r.columns) + r.columns[r.txns[t].Session] }

func (r *reach) precedes(t int, p point) bool {
	return r.isSessionCommit(t) && r.newest[r.cell(p, t)] >= t
}

func (r *reach) follows(t int, p point) bool {
	return r.isSessionCommit(t) && r.oldest[r.cell(p, t)] <= t
}

package history

// point is where a transaction reads, or where it writes.
type point int

func (p point) txn() int { return int(p / 2) }

func writePoint(t int) point { return point(2*t + 1) }

func (c *checker) readPoint(t int) point {
	if c.txns[t].Level == Snapshot {
		return point(2 * t)
	}
	return writePoint(t)
}

type dependency int

const (
	// within leads from the reads of a Snapshot transaction to its writes.
	within dependency = iota
	// sessionOrder leads from a commit to its session's later transactions.
	sessionOrder
	// writeWrite leads from a writer to the one who replaced the value, and writeRead to one who only read it.
	writeWrite
	writeRead
	// readWrite leads from a reader to the one who replaced the value.
	readWrite
)

// edge says that one point comes before another.
type edge struct {
	from, to point
	kind     dependency
	key      Key
	// clue is set on a predicate dependency.
	clue *Clue
}

// graph has the edges from each point.
type graph [][]edge

func (g graph) add(e edge) { g[e.from] = append(g[e.from], e) }

// isSessionCommit reports whether the later transactions of its session must see a transaction.
func (c *checker) isSessionCommit(t int) bool {
	return c.txns[t].Outcome == Committed && len(c.summaries[t].writes) > 0
}

// graph returns all dependencies but those of clues.
func (c *checker) graph() graph {
	g, lastCommit := make(graph, 2*len(c.txns)), map[int]int{}
	for t, txn := range c.txns {
		if !c.consistent(t) {
			continue
		}
		s, reader := &c.summaries[t], c.readPoint(t)
		if reader != writePoint(t) {
			g.add(edge{from: reader, to: writePoint(t), kind: within})
		}
		if previous, ok := lastCommit[txn.Session]; ok {
			g.add(edge{from: writePoint(previous), to: reader, kind: sessionOrder})
		}
		if c.isSessionCommit(t) {
			lastCommit[txn.Session] = t
		}
		for _, v := range s.reads {
			kind := writeRead
			if next, replaced := c.successor[v]; replaced && next == t {
				kind = writeWrite
			} else if replaced {
				g.add(edge{from: reader, to: writePoint(next), kind: readWrite, key: v.key})
			}
			if w, written := c.writer[v]; written {
				g.add(edge{from: writePoint(w), to: reader, kind: kind, key: v.key})
			}
		}
	}
	return g
}

// sorted returns the points in an order that all edges follow. It leaves out those on a cycle, or behind one.
func (g graph) sorted() []point {
	waiting, order := make([]int, len(g)), make([]point, 0, len(g))
	for _, edges := range g {
		for _, e := range edges {
			waiting[e.to]++
		}
	}
	for p, count := range waiting {
		if count == 0 {
			order = append(order, point(p))
		}
	}
	for i := 0; i < len(order); i++ {
		for _, e := range g[order[i]] {
			if waiting[e.to]--; waiting[e.to] == 0 {
				order = append(order, e.to)
			}
		}
	}
	return order
}

package history

import (
	"fmt"
	"slices"
	"strings"
)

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

// shortCycle returns a short cycle, given the points that a topological sort could order.
func (g graph) shortCycle(sorted []point) []edge {
	free := make([]bool, len(g))
	for _, p := range sorted {
		free[p] = true
	}
	// Every unsorted point has an edge from another unsorted point, so a walk backwards ends up on a cycle.
	before := make([]point, len(g))
	for p, edges := range g {
		for _, e := range edges {
			if !free[p] {
				before[e.to] = e.from
			}
		}
	}
	start := point(slices.Index(free, false))
	for range g {
		start = before[start]
	}
	best := g.shortestCycle(start)
	for _, e := range best {
		if other := g.shortestCycle(e.from); len(other) < len(best) {
			best = other
		}
	}
	return best
}

// shortestCycle searches by breadth from a point that lies on a cycle.
func (g graph) shortestCycle(start point) (cycle []edge) {
	arrivals := map[point]edge{}
	for queue, closed := []point{start}, false; !closed; queue = queue[1:] {
		for _, e := range g[queue[0]] {
			if _, reached := arrivals[e.to]; !reached {
				arrivals[e.to], queue, closed = e, append(queue, e.to), closed || e.to == start
			}
		}
	}
	for p := start; p != start || cycle == nil; p = arrivals[p].from {
		cycle = append(cycle, arrivals[p])
	}
	slices.Reverse(cycle)
	return cycle
}

// explain names a cycle by the weakest promise that it breaks, and describes each of its edges.
func (c *checker) explain(cycle []edge) error {
	cycle = slices.DeleteFunc(cycle, func(e edge) bool { return e.kind == within })
	var unseen, twice bool
	var members, steps []string
	for i, e := range cycle {
		unseen = unseen || e.kind == readWrite
		twice = twice || e.kind == readWrite && cycle[(i+1)%len(cycle)].kind == readWrite
		members = append(members, fmt.Sprintf("T%d (%v)", e.from.txn(), c.txns[e.from.txn()].Level))
		steps = append(steps, c.describeEdge(e))
	}
	name := "circular information flow"
	if twice {
		name = "not serializable"
	} else if unseen {
		name = "inconsistent snapshot"
	}
	return fmt.Errorf("%s: the cycle %s -> T%d: %s", name, strings.Join(members, " -> "), cycle[0].from.txn(), strings.Join(steps, "; "))
}

func (c *checker) describeEdge(e edge) string {
	from, to, by := e.from.txn(), e.to.txn(), ""
	if e.clue != nil {
		by = ", by " + e.clue.Source
	}
	switch e.kind {
	case sessionOrder:
		return fmt.Sprintf("T%d began after its session committed T%d", to, from)
	case writeWrite:
		return fmt.Sprintf("T%d replaced %s", to, c.writeOf(from, e.key))
	case writeRead:
		return fmt.Sprintf("T%d saw %s%s", to, c.writeOf(from, e.key), by)
	default:
		return fmt.Sprintf("T%d did not see %s%s", from, c.writeOf(to, e.key), by)
	}
}

func (c *checker) writeOf(t int, key Key) string {
	if c.summaries[t].writes[key].Exists() {
		return fmt.Sprintf("T%d's write of key %d", t, key)
	}
	return fmt.Sprintf("T%d's delete of key %d", t, key)
}

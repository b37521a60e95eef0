package history

import (
	"fmt"
	"slices"
	"strings"
)

type dependency int

const (
	// readFrom leads from a writer to one who read the value, and so to the next writer too.
	readFrom dependency = iota
	// sessionOrder leads from a commit to its session's later transactions.
	sessionOrder
	// antiDependency leads from a reader to the one who replaced the value.
	antiDependency
)

// edge says that one transaction comes before another.
type edge struct {
	from, to int
	kind     dependency
	key      Key
}

func (e edge) String() string {
	switch e.kind {
	case readFrom:
		return fmt.Sprintf("T%d saw T%d's write of key %d", e.to, e.from, e.key)
	case sessionOrder:
		return fmt.Sprintf("T%d began after its session committed T%d", e.to, e.from)
	default:
		return fmt.Sprintf("T%d did not see T%d's write of key %d", e.from, e.to, e.key)
	}
}

// graph has the edges from each transaction.
type graph [][]edge

func (c *checker) graph() graph {
	g := make(graph, len(c.txns))
	add := func(e edge) { g[e.from] = append(g[e.from], e) }
	lastCommit := map[int]int{}
	for t, txn := range c.txns {
		if previous, ok := lastCommit[txn.Session]; ok {
			add(edge{from: previous, to: t, kind: sessionOrder})
		}
		if txn.Outcome == Committed && len(c.writes[t]) > 0 {
			lastCommit[txn.Session] = t
		}
		for _, v := range c.reads[t] {
			if w, written := c.writer[v]; written {
				add(edge{w, t, readFrom, v.key})
			}
			if next, replaced := c.successor[v]; replaced && next != t {
				add(edge{t, next, antiDependency, v.key})
			}
		}
	}
	return g
}

// place is a transaction on a walk. One that was reached by an anti-dependency may not be left by another.
type place struct {
	txn       int
	afterAnti bool
}

func (p place) follow(e edge) (next place, allowed bool) {
	return place{e.to, e.kind == antiDependency}, !p.afterAnti || e.kind != antiDependency
}

func (c *checker) checkCycles() error {
	g := c.graph()
	start, found := g.onCycle()
	if !found {
		return nil
	}
	name, steps := "circular information flow", []string{}
	for _, e := range g.shortestCycle(start) {
		if steps = append(steps, e.String()); e.kind == antiDependency {
			name = "inconsistent snapshot"
		}
	}
	return fmt.Errorf("%s: %s", name, strings.Join(steps, "; "))
}

// onCycle returns a place from which a walk can come back to it.
func (g graph) onCycle() (start place, found bool) {
	entered, left := map[place]bool{}, map[place]bool{}
	var walk func(place) bool
	walk = func(p place) bool {
		if entered[p] {
			start = p
			return !left[p]
		}
		entered[p] = true
		for _, e := range g[p.txn] {
			if next, allowed := p.follow(e); allowed && walk(next) {
				return true
			}
		}
		left[p] = true
		return false
	}
	for t := 0; t < len(g) && !found; t++ {
		found = walk(place{txn: t})
	}
	return start, found
}

// shortestCycle searches by breadth from a place that lies on a cycle.
func (g graph) shortestCycle(start place) (cycle []edge) {
	type arrival struct {
		from place
		by   edge
	}
	arrivals := map[place]arrival{}
	for queue := []place{start}; len(queue) > 0; queue = queue[1:] {
		for _, e := range g[queue[0].txn] {
			next, allowed := queue[0].follow(e)
			if _, reached := arrivals[next]; allowed && !reached {
				arrivals[next], queue = arrival{queue[0], e}, append(queue, next)
			}
		}
	}
	for p := start; p != start || cycle == nil; p = arrivals[p].from {
		cycle = append(cycle, arrivals[p].by)
	}
	slices.Reverse(cycle)
	return cycle
}

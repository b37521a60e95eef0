package history

import (
	"fmt"
	"slices"
	"strings"
)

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

package history

import "slices"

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

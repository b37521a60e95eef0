package lsmcache

import (
	"cmp"
	"iter"
	"slices"
	"sort"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// longestWalk is the number of records of a chain after which a lookup turns to the chain's index.
const longestWalk = 64

// chainIndexes has an index for each long chain that a lookup has had to go far into, by the chain's first record.
type chainIndexes struct {
	mu      sync.Mutex
	byFirst map[ref]*chainIndex
}

// chainIndex lists the records of a chain up to last. Each level is sorted by timestamp, and is more than twice as long as the next.
type chainIndex struct {
	last   ref
	levels [][]ref
}

// visible returns the newest version at or below snapshot in the chain that ends at last, or nil.
func (c *Cache) visible(last ref, snapshot mvcc.Timestamp) (best record) {
	for at, steps := last, 0; at != 0; steps++ {
		if steps == longestWalk {
			return c.visibleByIndex(last, snapshot)
		}
		r := c.arena.at(at)
		if r.commit() <= snapshot && (best == nil || r.commit() > best.commit()) {
			best = r
		}
		if best != nil && best.commit() >= r.ceiling() {
			break
		}
		at = r.previous()
	}
	return best
}

func (c *Cache) visibleByIndex(last ref, snapshot mvcc.Timestamp) (best record) {
	c.chains.mu.Lock()
	defer c.chains.mu.Unlock()
	first := c.arena.at(last).link()
	if c.chains.byFirst[first] == nil {
		if c.chains.byFirst == nil {
			c.chains.byFirst = map[ref]*chainIndex{}
		}
		c.chains.byFirst[first] = new(chainIndex)
	}
	index := c.chains.byFirst[first]
	index.extend(&c.arena, last)
	for _, level := range index.levels {
		if n := sort.Search(len(level), func(i int) bool { return c.arena.at(level[i]).commit() > snapshot }); n > 0 {
			if r := c.arena.at(level[n-1]); best == nil || r.commit() > best.commit() {
				best = r
			}
		}
	}
	return best
}

// extend adds the records up to last. A later record has a greater address.
func (x *chainIndex) extend(a *arena, last ref) {
	if last <= x.last {
		return
	}
	var added []ref
	for at := last; at != x.last; at = a.at(at).previous() {
		added = append(added, at)
	}
	slices.Reverse(added)
	for n := len(x.levels) - 1; n >= 0 && len(x.levels[n]) <= 2*len(added); n-- {
		added, x.levels = append(x.levels[n], added...), x.levels[:n]
	}
	slices.SortFunc(added, func(r, s ref) int { return cmp.Compare(a.at(r).commit(), a.at(s).commit()) })
	x.last, x.levels = last, append(x.levels, added)
}

// Above yields the versions of k whose timestamps lie above a snapshot, from the last to arrive to the first.
func (c *Cache) Above(k []byte, snapshot mvcc.Timestamp) iter.Seq[mvcc.Version] {
	return func(yield func(mvcc.Version) bool) {
		for at := c.lastVersion(k); at != 0; {
			r := c.arena.at(at)
			if r.ceiling() <= snapshot || r.commit() > snapshot && !yield(r.version()) {
				return
			}
			at = r.previous()
		}
	}
}

package lsmcache

import (
	"iter"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// versionsPerCheckpoint is the distance between two checkpoints.
const versionsPerCheckpoint = 16

// checkpoint is a record, with the newest timestamp that had arrived before it.
type checkpoint struct {
	at           ref
	newestBefore mvcc.Timestamp
}

// Recent is the end of a cache's versions, in their order of arrival.
type Recent struct {
	arena *arena
	first ref
	count int
}

// Since returns versions among which are all that lie above a timestamp. Versions arrive nearly in order, so few others are.
func (c *Cache) Since(t mvcc.Timestamp) Recent {
	if c.Newest() <= t {
		return Recent{}
	}
	c.mu.Lock()
	checkpoints, versions := c.checkpoints, c.Len()
	c.mu.Unlock()
	passed := sort.Search(len(checkpoints), func(i int) bool { return checkpoints[i].newestBefore > t })
	if passed == 0 {
		return Recent{&c.arena, firstRecord, versions}
	}
	return Recent{&c.arena, checkpoints[passed-1].at, versions - passed*versionsPerCheckpoint}
}

// Len returns the number of versions.
func (r Recent) Len() int { return r.count }

// All yields the versions.
func (r Recent) All() iter.Seq[mvcc.Version] {
	return func(yield func(mvcc.Version) bool) {
		for at, left := r.first, r.count; left > 0 && yield(r.arena.at(at).version()); {
			if left--; left > 0 {
				at = r.arena.after(at)
			}
		}
	}
}

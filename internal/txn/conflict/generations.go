package conflict

import (
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/lsmcache"
)

// generations is the parts in which commits are forgotten.
const generations = 8

// freshKeys is the keys of some commits, as a list.
type freshKeys struct {
	mvcc.Builder
	// newest covers the lists before it too.
	newest mvcc.Timestamp
}

// freshBytes is the parts in which those are kept and forgotten.
const freshBytes = 64 << 10

// nameOf is valid until its next call.
func (c *Manager) nameOf(table schema.TableID, k []byte) []byte {
	c.name = append(binary.BigEndian.AppendUint32(c.name[:0], uint32(table)), k...)
	return c.name
}

// current returns the generation that takes the next commit.
func (c *Manager) current() *lsmcache.Cache {
	if n := len(c.commits); n == 0 || c.commits[n-1].Bytes() > c.limit/generations {
		if n == generations {
			c.blurOldest()
		}
		c.commits = append(c.commits, new(lsmcache.Cache))
	}
	return c.commits[len(c.commits)-1]
}

// index moves the fresh commits to the generations.
func (c *Manager) index() {
	var current *lsmcache.Cache
	var commit mvcc.Timestamp
	for _, f := range c.fresh {
		for w := range f.Writes.All() {
			if w.Commit != commit {
				current, commit = c.current(), w.Commit
			}
			current.Add(mvcc.Version{Key: c.nameOf(w.Table, w.Key), Commit: commit})
		}
	}
	// Under contention each check comes here, so the memory is kept.
	c.fresh[0].Writes, c.fresh[0].newest = c.fresh[0].Writes[:0], 0
	c.fresh = slices.Delete(c.fresh, 1, len(c.fresh))
}

// unseen returns the generations that have a commit above snapshot. It may add to the spans.
func (c *Manager) unseen(snapshot mvcc.Timestamp) []*lsmcache.Cache {
	if n := len(c.fresh); n > 0 && c.fresh[n-1].newest > snapshot {
		c.index()
	}
	return c.indexedAbove(snapshot)
}

func (c *Manager) indexedAbove(snapshot mvcc.Timestamp) []*lsmcache.Cache {
	unseen := c.commits
	for len(unseen) > 0 && unseen[0].Newest() <= snapshot {
		unseen = unseen[1:]
	}
	return unseen
}

// So many claims are fetched ahead, unless one has more keys than the processor would keep.
const (
	expectedClaims   = 16
	expectedKeyBytes = 16 << 10
)

// expect starts to fetch what some checks will look up, so that their cache misses overlap.
func (c *Manager) expect(claims []Claim) {
	for _, claim := range claims {
		unseen := c.indexedAbove(claim.Snapshot)
		if len(unseen) == 0 || len(claim.Keys) > expectedKeyBytes {
			continue
		}
		for w := range claim.Keys.All() {
			name := c.nameOf(w.Table, w.Key)
			for _, generation := range unseen {
				generation.Prefetch(name)
			}
		}
	}
}

// standing returns the newest commit of a key that has not been retracted, given its last version.
func (c *Manager) standing(generation *lsmcache.Cache, last mvcc.Version) mvcc.Timestamp {
	for c.void[last.Commit] {
		last, _ = generation.Get(last.Key, last.Commit-1)
	}
	return last.Commit
}

// splitName is the inverse of nameOf.
func splitName(name []byte) (schema.TableID, []byte) {
	return schema.TableID(binary.BigEndian.Uint32(name)), name[4:]
}

// note adds a key to a generation, or if that is nil to the fresh ones.
func (c *Manager) note(generation *lsmcache.Cache, table schema.TableID, k []byte, commit mvcc.Timestamp) {
	if generation != nil {
		generation.Add(mvcc.Version{Key: c.nameOf(table, k), Commit: commit})
		return
	}
	if n := len(c.fresh); n == 0 {
		c.fresh = append(c.fresh, new(freshKeys))
	} else if len(c.fresh[n-1].Writes) >= freshBytes {
		c.fresh = append(c.fresh, &freshKeys{Builder: mvcc.Builder{Writes: make(mvcc.Writes, 0, freshBytes+freshBytes/8)}, newest: c.fresh[n-1].newest})
	}
	last := c.fresh[len(c.fresh)-1]
	last.Add(mvcc.Write{Table: table, Version: mvcc.Version{Key: k, Commit: commit}})
	last.newest = max(last.newest, commit)
}

package conflict

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/lsmcache"
)

// generations is the number of parts into which the history of commits is divided. It is forgotten a part at a time.
const generations = 8

// keyList has the keys of some commits in the order of their arrival.
type keyList struct {
	mvcc.Builder
	// newest is the newest commit in this list and in the lists before it.
	newest mvcc.Timestamp
}

const keyListBytes = 64 << 10

// nameOf returns a key prefixed with its table. The result is valid until the next call.
func (c *Manager) nameOf(table schema.TableID, k []byte) []byte {
	c.name = append(binary.BigEndian.AppendUint32(c.name[:0], uint32(table)), k...)
	return c.name
}

// current returns the generation that takes the next commit.
func (c *Manager) current() *lsmcache.Cache {
	if n := len(c.commits); n == 0 || c.commits[n-1].Bytes() > c.limit/generations {
		if n == generations {
			c.collapseOldest()
		}
		c.commits = append(c.commits, new(lsmcache.Cache))
	}
	return c.commits[len(c.commits)-1]
}

func (c *Manager) index() {
	var current *lsmcache.Cache
	var commit mvcc.Timestamp
	for _, f := range c.unindexed {
		for w := range f.Writes.All() {
			if w.Commit != commit {
				current, commit = c.current(), w.Commit
			}
			current.Add(mvcc.Version{Key: c.nameOf(w.Table, w.Key), Commit: commit, Row: w.Row})
		}
	}
	// Under contention every check comes here, so the memory of the first list is reused.
	c.unindexed[0].Writes, c.unindexed[0].newest = c.unindexed[0].Writes[:0], 0
	c.unindexed = slices.Delete(c.unindexed, 1, len(c.unindexed))
}

// unseen returns the generations that have a commit above snapshot. It may add to rangeCommits, so read those afterwards.
func (c *Manager) unseen(snapshot mvcc.Timestamp) []*lsmcache.Cache {
	if n := len(c.unindexed); n > 0 && c.unindexed[n-1].newest > snapshot {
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

// Lookups are prefetched for this many claims at a time, but not for a claim whose keys would overflow the processor's cache.
const (
	prefetchClaims   = 16
	prefetchKeyBytes = 16 << 10
)

// prefetch starts to load what the checks of some claims will look up, so that their cache misses overlap.
func (c *Manager) prefetch(claims []Claim) {
	for _, claim := range claims {
		unseen := c.indexedAbove(claim.Snapshot)
		if len(unseen) == 0 || len(claim.Keys) > prefetchKeyBytes {
			continue
		}
		for span := range claim.Keys.All() {
			name := c.nameOf(span.Table, span.Key)
			for _, generation := range unseen {
				generation.Prefetch(name)
			}
		}
	}
}

// lastUnretracted returns the newest commit of a key that has not been retracted, given its last version.
func (c *Manager) lastUnretracted(generation *lsmcache.Cache, last mvcc.Version) mvcc.Timestamp {
	for c.retracted[last.Commit] {
		last, _ = generation.Get(last.Key, last.Commit-1)
	}
	return last.Commit
}

// splitName is the inverse of nameOf.
func splitName(name []byte) (schema.TableID, []byte) {
	return schema.TableID(binary.BigEndian.Uint32(name)), name[4:]
}

// remember adds a committed key to a generation, or to the unindexed keys if generation is nil.
func (c *Manager) remember(generation *lsmcache.Cache, span lock.Span, commit mvcc.Timestamp) {
	if c.summary.note(span, commit); generation != nil {
		generation.Add(mvcc.Version{Key: c.nameOf(span.Table, span.Key), Commit: commit, Row: span.Add})
		return
	}
	if n := len(c.unindexed); n == 0 {
		c.unindexed = append(c.unindexed, new(keyList))
	} else if len(c.unindexed[n-1].Writes) >= keyListBytes {
		c.unindexed = append(c.unindexed, &keyList{Builder: mvcc.Builder{Writes: make(mvcc.Writes, 0, keyListBytes+keyListBytes/8)}, newest: c.unindexed[n-1].newest})
	}
	last := c.unindexed[len(c.unindexed)-1]
	last.Add(mvcc.Write{Table: span.Table, Version: mvcc.Version{Key: span.Key, Commit: commit, Row: span.Add}})
	last.newest = max(last.newest, commit)
}

// namesOf is nameOf for a range.
func namesOf(table schema.TableID, keys key.Range) key.Range {
	prefix := slices.Clip(binary.BigEndian.AppendUint32(nil, uint32(table)))
	if len(keys.To) == 0 {
		return key.Range{From: append(prefix, keys.From...), To: key.PrefixEnd(prefix)}
	}
	return key.Range{From: append(prefix, keys.From...), To: append(prefix, keys.To...)}
}

// versions yields, for each key of a span, its last commit in a generation up to a timestamp.
func (c *Manager) versions(generation *lsmcache.Cache, span lock.Span, through mvcc.Timestamp) iter.Seq[mvcc.Version] {
	const step = 256
	return func(yield func(mvcc.Version) bool) {
		for names := namesOf(span.Table, span.Keys()); ; names.From = key.Next(c.found[step-1].Key) {
			c.found = generation.Collect(c.found[:0], names, false, through, step)
			for _, v := range c.found {
				if !yield(v) {
					return
				}
			}
			if len(c.found) < step {
				return
			}
		}
	}
}

// written returns a key of a span and a commit of it in (after, through] that has not been retracted. The commit is zero if there is none.
func (c *Manager) written(unseen []*lsmcache.Cache, span lock.Span, after, through mvcc.Timestamp) (k []byte, commit mvcc.Timestamp) {
	for _, generation := range unseen {
		if span.Range == nil {
			last, _ := generation.Get(c.nameOf(span.Table, span.Key), through)
			if commit := c.lastUnretracted(generation, last); commit > after {
				return span.Key, commit
			}
			continue
		}
		for v := range c.versions(generation, span, through) {
			if commit := c.lastUnretracted(generation, v); commit > after {
				_, k := splitName(v.Key)
				return k, commit
			}
		}
	}
	return nil, 0
}

// blame returns the conflict with a commit that written has found, and counts it in case that commit is retracted.
func (c *Manager) blame(commit mvcc.Timestamp, table schema.TableID, k []byte) *Conflict {
	if commit == 0 {
		return nil
	}
	c.blamed[commit]++
	return &Conflict{Table: table, Key: k}
}

// conflictInRanges returns a conflict if a span overlaps any of some bounds.
func conflictInRanges(blocked []Bounds, span lock.Span) *Conflict {
	for _, bounds := range blocked {
		switch r, ok := bounds[span.Table]; {
		case !ok:
		case span.Range == nil && r.Contains(span.Key):
			return &Conflict{Table: span.Table, Key: span.Key, ByRange: true}
		case span.Range != nil && r.Overlaps(*span.Range):
			return &Conflict{Table: span.Table, Key: r.Intersect(*span.Range).From, ByRange: true}
		}
	}
	return nil
}

// claimed returns a conflict if another transaction has claimed a key of a span.
func (c *Manager) claimed(txn ID, span lock.Span) *Conflict {
	if span.Range == nil {
		if writer, claimed := c.writers[string(c.nameOf(span.Table, span.Key))]; claimed && writer != txn {
			return &Conflict{Table: span.Table, Key: span.Key}
		}
		return nil
	}
	names := namesOf(span.Table, *span.Range)
	for name, writer := range c.writers {
		if writer != txn && names.Contains([]byte(name)) {
			_, k := splitName([]byte(name))
			return &Conflict{Table: span.Table, Key: k}
		}
	}
	return nil
}

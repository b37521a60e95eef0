package lsmcache

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// tombstoneBytes is the size that a range tombstone is counted as. It takes far less memory, but every read looks at every range tombstone,
// so a few of them should already trigger a flush.
const tombstoneBytes = 64 << 10

// deleteRange adds a copy of a range tombstone, unless it is present. It returns the bytes that the cache grew by.
func (c *Cache) deleteRange(t mvcc.RangeTombstone) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.RangeTombstones().Has(t) {
		return 0
	}
	t.Keys = key.Range{From: slices.Clone(t.Keys.From), To: slices.Clone(t.Keys.To)}
	c.noteCommit(t.Commit)
	c.tombstones.Store(new(append(c.RangeTombstones(), t)))
	size := int64(tombstoneBytes + len(t.Keys.From) + len(t.Keys.To))
	c.bytes.Add(size)
	return size
}

// Apply adds a version or a range tombstone, and returns the bytes that the cache grew by.
func (c *Cache) Apply(w mvcc.Write) int64 {
	if w.Range != nil {
		return c.deleteRange(w.RangeTombstone())
	}
	return c.Add(w.Version)
}

// RangeTombstones returns the cache's range tombstones. The caller must not append to the list.
func (c *Cache) RangeTombstones() mvcc.RangeTombstones {
	if tombstones := c.tombstones.Load(); tombstones != nil {
		return *tombstones
	}
	return nil
}

// RangeTombstones returns the range tombstones of several caches that a snapshot sees, clipped to keys.
func RangeTombstones(keys key.Range, snapshot mvcc.Timestamp, caches ...*Cache) (tombstones mvcc.RangeTombstones) {
	for _, c := range caches {
		tombstones = c.RangeTombstones().AppendWithin(tombstones, keys, snapshot)
	}
	return tombstones
}

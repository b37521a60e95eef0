package lsmcache

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// erasureBytes is what an erasure counts for. It takes far less, but every read
// looks at each, so they should bring on a flush while they are still few.
const erasureBytes = 64 << 10

// DeleteRange adds a copy of a range tombstone, unless it is present. It returns the bytes that the cache
// grew by. Get and Collect take no notice of erasures: they also hide what lies in other caches.
func (c *Cache) DeleteRange(s mvcc.RangeTombstone) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.RangeTombstones().Has(s) {
		return 0
	}
	s.Keys = key.Range{From: slices.Clone(s.Keys.From), To: slices.Clone(s.Keys.To)}
	c.cover(s.Commit)
	c.tombstones.Store(new(append(c.RangeTombstones(), s)))
	size := int64(erasureBytes + len(s.Keys.From) + len(s.Keys.To))
	c.bytes.Add(size)
	return size
}

// Apply adds a version or an erasure.
func (c *Cache) Apply(w mvcc.Write) int64 {
	if w.Range != nil {
		return c.DeleteRange(w.RangeTombstone())
	}
	return c.Add(w.Version)
}

// RangeTombstones returns the erasures so far. The caller must not append to them.
func (c *Cache) RangeTombstones() mvcc.RangeTombstones {
	if tombstones := c.tombstones.Load(); tombstones != nil {
		return *tombstones
	}
	return nil
}

// RangeTombstones returns what some caches have erased within keys, at or below a snapshot.
func RangeTombstones(keys key.Range, snapshot mvcc.Timestamp, caches ...*Cache) (tombstones mvcc.RangeTombstones) {
	for _, c := range caches {
		tombstones = c.RangeTombstones().AppendWithin(tombstones, keys, snapshot)
	}
	return tombstones
}

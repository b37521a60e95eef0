package lsmcache

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// erasureBytes is what an erasure counts for. It takes far less, but every read
// looks at each, so they should bring on a flush while they are still few.
const erasureBytes = 64 << 10

// Erase adds a copy of a range tombstone, unless it is present. It returns the bytes that the cache
// grew by. Get and Collect take no notice of erasures: they also hide what lies in other caches.
func (c *Cache) Erase(s mvcc.Stretch) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.Erasures().Has(s) {
		return 0
	}
	s.Keys = key.Range{From: slices.Clone(s.Keys.From), To: slices.Clone(s.Keys.To)}
	c.cover(s.Commit)
	c.erasures.Store(new(append(c.Erasures(), s)))
	size := int64(erasureBytes + len(s.Keys.From) + len(s.Keys.To))
	c.bytes.Add(size)
	return size
}

// Take adds a version or an erasure.
func (c *Cache) Take(w mvcc.Write) int64 {
	if w.Erases != nil {
		return c.Erase(w.Stretch())
	}
	return c.Add(w.Version)
}

// Erasures returns the erasures so far. The caller must not append to them.
func (c *Cache) Erasures() mvcc.Stretches {
	if erasures := c.erasures.Load(); erasures != nil {
		return *erasures
	}
	return nil
}

// Erasures returns what some caches have erased within keys, at or below a snapshot.
func Erasures(keys key.Range, snapshot mvcc.Timestamp, caches ...*Cache) (erasures mvcc.Stretches) {
	for _, c := range caches {
		erasures = c.Erasures().AppendWithin(erasures, keys, snapshot)
	}
	return erasures
}

// Package lsmcache is the multiversion write cache in front of a tree. A
// transaction's private writes use it too, with write numbers for timestamps.
//
// Versions are appended to an arena that holds no pointers, so the collector
// never looks inside. A hash table leads from a key to its versions: writes
// and point reads cost no comparisons, and readers take no lock. The key order
// is built only when a scan or a flush asks for it.
package lsmcache

import (
	"bytes"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

const (
	firstSlots = 8
	// keyOverhead is what a key costs in the table, the key list and the order.
	keyOverhead = 48
)

var seed = maphash.MakeSeed()

// Cache is safe for many goroutines. Its zero value is empty. The slices that
// it returns are views of its memory, and never change.
type Cache struct {
	arena arena
	// table is open-addressed. A slot is a key's hash above the ref of its last version, or zero.
	table atomic.Pointer[[]uint64]

	bytes, versions, keyCount, largest atomic.Int64
	// notOldest is the complement of the oldest timestamp, so that zero means none.
	notOldest, newest atomic.Uint64

	mu sync.Mutex
	// keys has the first version of each key, as they arrived.
	keys []ref

	order      order
	tombstones atomic.Pointer[mvcc.RangeTombstones]
}

// Footprint returns what Add counts for the first version of a key.
func Footprint(k, row []byte) int64 {
	return int64(rawbytes.Padded(recordHeaderBytes+len(k)+len(row)) + keyOverhead)
}

// Bytes returns the memory that the versions take.
func (c *Cache) Bytes() int64 { return c.bytes.Load() }

// Largest returns the memory that the largest version takes.
func (c *Cache) Largest() int64 { return c.largest.Load() }

// Len returns the number of versions.
func (c *Cache) Len() int { return int(c.versions.Load()) }

// Empty reports whether it has neither versions nor erasures.
func (c *Cache) Empty() bool { return c.Oldest() == mvcc.Latest }

// Oldest returns the least timestamp, or mvcc.Latest if the cache is empty.
func (c *Cache) Oldest() mvcc.Timestamp { return mvcc.Timestamp(^c.notOldest.Load()) }

// Newest returns the greatest timestamp, or zero if the cache is empty.
func (c *Cache) Newest() mvcc.Timestamp { return mvcc.Timestamp(c.newest.Load()) }

func hashOf(k []byte) uint32 { return uint32(maphash.Bytes(seed, k)) }

// Add adds a copy of v, unless its key and timestamp are already present.
// It returns the bytes that the cache grew by.
func (c *Cache) Add(v mvcc.Version) int64 {
	hash := hashOf(v.Key)
	c.mu.Lock()
	defer c.mu.Unlock()
	slot, last := c.find(c.roomyTable(), hash, v.Key)
	if found, ok := c.visible(last, v.Commit); ok && found.commit() == v.Commit {
		return 0
	}
	added, size := c.arena.add(v, last)
	if last == 0 {
		if len(c.keys) == cap(c.keys) {
			// Append would grow a long list in small steps, and leave much more garbage.
			c.keys = append(make([]ref, 0, 2*len(c.keys)+1), c.keys...)
		}
		c.keys = append(c.keys, added)
		c.keyCount.Add(1)
		size += keyOverhead
	}
	if size > c.Largest() {
		c.largest.Store(size)
	}
	c.cover(v.Commit)
	atomic.StoreUint64(slot, uint64(hash)<<32|uint64(added))
	c.versions.Add(1)
	c.bytes.Add(size)
	return size
}

// arrived returns the first version of each key so far.
func (c *Cache) arrived() []ref {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keys
}

// Prefetch starts to fetch what an Add of k will need, so that the cache misses of many overlap.
func (c *Cache) Prefetch(k []byte) {
	if table := c.table.Load(); table != nil {
		rawbytes.Prefetch(&rawbytes.Of(*table)[8*(int(hashOf(k))&(len(*table)-1))])
	}
}

func (c *Cache) cover(commit mvcc.Timestamp) {
	if commit < c.Oldest() {
		c.notOldest.Store(^uint64(commit))
	}
	if commit > c.Newest() {
		c.newest.Store(uint64(commit))
	}
}

// roomyTable returns a table that stays at most half full with one more key.
func (c *Cache) roomyTable() []uint64 {
	var old []uint64
	if table := c.table.Load(); table != nil {
		old = *table
	}
	if 2*len(c.keys) < len(old) {
		return old
	}
	table := make([]uint64, max(2*len(old), firstSlots))
	for _, slot := range old {
		if slot != 0 {
			at := int(slot>>32) & (len(table) - 1)
			for table[at] != 0 {
				at = (at + 1) & (len(table) - 1)
			}
			table[at] = slot
		}
	}
	c.table.Store(&table)
	return table
}

// find returns the slot of k and its last version, or the free slot for k and zero.
func (c *Cache) find(table []uint64, hash uint32, k []byte) (*uint64, ref) {
	for at := int(hash) & (len(table) - 1); ; at = (at + 1) & (len(table) - 1) {
		slot := atomic.LoadUint64(&table[at])
		if slot == 0 || uint32(slot>>32) == hash && bytes.Equal(c.arena.at(ref(slot)).key(), k) {
			return &table[at], ref(slot)
		}
	}
}

func (c *Cache) lastVersion(k []byte) ref {
	table := c.table.Load()
	if table == nil {
		return 0
	}
	_, last := c.find(*table, hashOf(k), k)
	return last
}

// visible returns the newest version at or below snapshot in a chain.
func (c *Cache) visible(last ref, snapshot mvcc.Timestamp) (best record, found bool) {
	for last != 0 {
		r := c.arena.at(last)
		if r.commit() <= snapshot && (!found || r.commit() > best.commit()) {
			best, found = r, true
		}
		if found && best.commit() >= r.ceiling() {
			break
		}
		last = r.previous()
	}
	return best, found
}

// Get returns the newest version of k at or below snapshot, which may be a tombstone.
func (c *Cache) Get(k []byte, snapshot mvcc.Timestamp) (mvcc.Version, bool) {
	// An old reader is spared the walk over every version of a hot key.
	if c.Oldest() > snapshot {
		return mvcc.Version{}, false
	}
	r, found := c.visible(c.lastVersion(k), snapshot)
	if !found {
		return mvcc.Version{}, false
	}
	return r.version(), true
}

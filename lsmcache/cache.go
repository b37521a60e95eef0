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
	// keyOverhead is the memory that a key takes in the hash table, the key list and the sorted levels.
	keyOverhead = 48
)

var seed = maphash.MakeSeed()

// Cache holds versions and range tombstones in memory. It is safe for many goroutines, and its zero value is an empty cache. The slices
// that it returns refer to its memory, and never change.
type Cache struct {
	arena arena
	// table is an open-addressed hash table. A slot has a key's hash in its high half and its last record in the low half, or is zero.
	table atomic.Pointer[[]uint64]

	bytes, versions, keyCount, largest atomic.Int64
	// notOldest is the complement of the oldest timestamp, so that zero means none.
	notOldest, newest atomic.Uint64

	mu sync.Mutex
	// keys has the first record of each key, in order of arrival.
	keys        []ref
	checkpoints []checkpoint

	order      order
	chains     chainIndexes
	tombstones atomic.Pointer[mvcc.RangeTombstones]
}

// Footprint returns the bytes that Add counts for the first version of a key.
func Footprint(k, row []byte) int64 {
	return int64(rawbytes.Padded(recordHeaderBytes+len(k)+len(row)) + keyOverhead)
}

// Bytes returns the memory that the versions take.
func (c *Cache) Bytes() int64 { return c.bytes.Load() }

// Largest returns the memory that the largest version takes.
func (c *Cache) Largest() int64 { return c.largest.Load() }

// Len returns the number of versions.
func (c *Cache) Len() int { return int(c.versions.Load()) }

// Empty reports whether the cache has neither versions nor range tombstones.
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
	slot, last := c.find(c.reserveSlot(), hash, v.Key)
	if found := c.visible(last, v.Commit); found != nil && found.commit() == v.Commit {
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
	if n := c.Len(); n > 0 && n%versionsPerCheckpoint == 0 {
		c.checkpoints = append(c.checkpoints, checkpoint{added, c.Newest()})
	}
	c.noteCommit(v.Commit)
	atomic.StoreUint64(slot, uint64(hash)<<32|uint64(added))
	c.versions.Add(1)
	c.bytes.Add(size)
	return size
}

// arrived returns the first record of each key, in order of arrival.
func (c *Cache) arrived() []ref {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keys
}

// Prefetch prefetches the hash slot of k, so that the cache misses of several calls of Add overlap.
func (c *Cache) Prefetch(k []byte) {
	if table := c.table.Load(); table != nil {
		rawbytes.Prefetch(&rawbytes.Of(*table)[8*(int(hashOf(k))&(len(*table)-1))])
	}
}

func (c *Cache) noteCommit(commit mvcc.Timestamp) {
	if commit < c.Oldest() {
		c.notOldest.Store(^uint64(commit))
	}
	if commit > c.Newest() {
		c.newest.Store(uint64(commit))
	}
}

// reserveSlot returns the hash table, after growing it if one more key would make it more than half full.
func (c *Cache) reserveSlot() []uint64 {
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

// find returns the slot of k and its last record. If k is absent, it returns the free slot for k and zero.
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

// Get returns the newest version of k at or below snapshot, which may be a tombstone.
func (c *Cache) Get(k []byte, snapshot mvcc.Timestamp) (mvcc.Version, bool) {
	// This saves an old snapshot from walking over every version of a hot key.
	if c.Oldest() > snapshot {
		return mvcc.Version{}, false
	}
	r := c.visible(c.lastVersion(k), snapshot)
	if r == nil {
		return mvcc.Version{}, false
	}
	return r.version(), true
}

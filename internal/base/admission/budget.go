package admission

import "cmp"

const (
	// mostCacheBytes limits a flush to seconds, and a write cache to what it can address.
	mostCacheBytes = 2 << 30
	// A write set in memory becomes one frame of the log, and holds the snapshot back while it is applied, so it is kept small.
	leastWriteSetBytes = 1 << 20
	mostWriteSetBytes  = 32 << 20
	leastRequestBytes  = 8 << 20
	// workingBytes is about what scans, flushes and commits are working on, which no share counts.
	workingBytes = 32 << 20
)

// Budget divides a node's memory among its uses.
type Budget struct {
	MemoryBytes int64
	// SpillBytes, unless it is zero, is the size at which a transaction's writes go to disk.
	SpillBytes int64
	// QueryLimit, unless it is zero, is the memory that all queries together may hold before they spill to disk.
	QueryLimit int64
	// NoOwnership keeps a node from owning rows.
	NoOwnership bool
}

// shared is the budget from which the caches and the queries get their shares. It is at least half of the whole.
func (b Budget) shared() int64 { return b.MemoryBytes - min(b.MemoryBytes/2, workingBytes) }

// PageBytes bounds the page cache.
func (b Budget) PageBytes() int64 { return b.shared() / 8 * 3 }

// CacheBytes bounds the write caches. A flush starts when they reach half of it.
func (b Budget) CacheBytes() int64 { return min(b.shared()/4, mostCacheBytes) }

// LoanBytes is the memory that the write caches may borrow from the page cache, which holds paged bytes now.
func (b Budget) LoanBytes(paged int64) int64 {
	return min(max(b.PageBytes()-paged, 0), mostCacheBytes-b.CacheBytes())
}

// BufferBytes bounds what the destination of a move buffers before writes pause.
func (b Budget) BufferBytes() int64 { return min(b.MemoryBytes/16, mostCacheBytes) }

// ConflictBytes bounds the conflict manager's memory of commits.
func (b Budget) ConflictBytes() int64 { return min(b.MemoryBytes/16, mostCacheBytes) }

// WriteSetBytes bounds what one transaction's writes take of memory.
func (b Budget) WriteSetBytes() int64 {
	return cmp.Or(b.SpillBytes, min(max(b.MemoryBytes/16, leastWriteSetBytes), mostWriteSetBytes))
}

// RequestBytes bounds the large requests, replies and rows that are worked on at once.
func (b Budget) RequestBytes() int64 { return max(b.MemoryBytes/8, leastRequestBytes) }

// QueryBytes bounds the groups and sorted rows of all queries. They also borrow what the write caches, now at cached bytes, leave idle.
func (b Budget) QueryBytes(cached int64) int64 {
	return cmp.Or(b.QueryLimit, b.shared()/8+max(b.shared()/4-cached, 0))
}

// OwnedBytes bounds the rows that the node keeps owning after Locking commits.
func (b Budget) OwnedBytes() int64 {
	const share, most = 64, 16 << 20
	if b.NoOwnership {
		return 0
	}
	return min(b.MemoryBytes/share, most)
}

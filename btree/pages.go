package btree

import (
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/disk/block"
)

// page holds a node while it is in memory. The node's parent points to the page, so a cache hit costs one atomic load and no lookup. Trees
// that share a node share its page.
type page struct {
	leaf   atomic.Pointer[Leaf]
	branch atomic.Pointer[branch]
	// earlier is an inherited leaf, which the first read merges with its last delta to set leaf.
	earlier atomic.Pointer[earlierLeaf]
	// partial is set instead of leaf if only some columns have been read.
	partial atomic.Pointer[partialLeaf]
	used    atomic.Bool
	// missed is the value of pageCache.misses when a point read last found the page empty, or zero.
	missed atomic.Uint32
	// bytes is zero unless the page is in the ring, at position. This and the following fields are guarded by pageCache.mu.
	bytes, position int
	// shortcut is the one slot that may also point to the leaf.
	shortcut *slot
	// retired says that only readers of an old tree can still reach the page.
	retired bool
}

// earlierLeaf is a leaf as it was before its last delta.
type earlierLeaf struct {
	*Leaf
	delta block.Ref
}

// inheritance records that a leaf has got a new delta, and with it a new page.
type inheritance struct {
	from, to *page
	delta    block.Ref
}

func (p *page) touch() {
	if !p.used.Load() {
		p.used.Store(true)
	}
}

// pageCache limits the memory in pages, by the CLOCK policy. Eviction only clears a pointer, so readers keep the nodes they have loaded.
type pageCache struct {
	mu    sync.Mutex
	ring  []*page
	hand  int
	limit int64
	// bytes and pages change under mu, and may be read without it.
	bytes, pages atomic.Int64
	misses       atomic.Uint32
}

// wants reports whether to cache a leaf that a point read has missed. It does so if the cache has free memory, or if the leaf was also
// missed recently. Reads that are spread over far more data than fits then cause few evictions.
func (c *pageCache) wants(p *page, bytes int64) bool {
	const recentShare, slack = 8, 2
	if c.bytes.Load()+slack*bytes <= c.limit || p.earlier.Load() != nil {
		return true
	}
	now := c.misses.Add(1)
	last := p.missed.Swap(now)
	return last != 0 && int64(now-last) <= c.pages.Load()/recentShare
}

// admit caches either a leaf or a branch in p.
func (c *pageCache) admit(p *page, leaf *Leaf, branch *branch, bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.makeRoom(p, bytes, leaf != nil) {
		p.leaf.Store(leaf)
		p.branch.Store(branch)
	}
}

// admitPartial caches some columns of a leaf in p, unless that has the whole leaf.
func (c *pageCache) admitPartial(p *page, leaf *partialLeaf) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.makeRoom(p, leaf.footprint(), true) {
		p.partial.Store(leaf)
	}
}

// makeRoom enters p in the ring with so many bytes, unless it reports that p is not to be filled.
func (c *pageCache) makeRoom(p *page, bytes int, isLeaf bool) bool {
	if p.earlier.Load() != nil || p.partial.Load() != nil {
		c.remove(p)
	}
	// A retired leaf would occupy memory until the cache is full. A retired branch is cached, since its reader may need it often.
	if p.bytes != 0 || int64(bytes) > c.limit || p.retired && isLeaf {
		return false
	}
	for c.bytes.Load()+int64(bytes) > c.limit {
		c.hand = (c.hand + 1) % len(c.ring)
		if victim := c.ring[c.hand]; victim.used.Swap(false) {
			// Without the shortcut, the next read goes through the page and marks it as used again.
			victim.clearShortcut()
		} else {
			c.remove(victim)
		}
	}
	c.enter(p, bytes)
	return true
}

func (c *pageCache) enter(p *page, bytes int) {
	p.bytes, p.position = bytes, len(c.ring)
	c.ring = append(c.ring, p)
	c.bytes.Add(int64(bytes))
	c.pages.Add(1)
}

// inherit moves each cached leaf, with its share of the cache, from its old page to its new one.
func (c *pageCache) inherit(inheritances []inheritance) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range inheritances {
		if l, bytes := s.from.leaf.Load(), s.from.bytes; l != nil && s.to.bytes == 0 {
			c.remove(s.from)
			s.to.earlier.Store(&earlierLeaf{l, s.delta})
			s.to.touch()
			c.enter(s.to, bytes)
		}
	}
}

// link points a slot to the leaf in p. This is only an optimization, so it gives up if the lock is taken.
func (c *pageCache) link(s *slot, p *page) {
	if !c.mu.TryLock() {
		return
	}
	p.clearShortcut()
	if l := p.leaf.Load(); l != nil {
		p.shortcut = s
		s.set(l)
	}
	c.mu.Unlock()
}

func (p *page) clearShortcut() {
	if p.shortcut != nil {
		p.shortcut.leaf.Store(nil)
		p.shortcut = nil
	}
}

func (c *pageCache) remove(p *page) {
	p.clearShortcut()
	last := len(c.ring) - 1
	c.ring[p.position], c.ring[last].position = c.ring[last], p.position
	c.ring[last] = nil
	c.bytes.Add(-int64(p.bytes))
	c.pages.Add(-1)
	c.ring, p.bytes = c.ring[:last], 0
	p.leaf.Store(nil)
	p.branch.Store(nil)
	p.earlier.Store(nil)
	p.partial.Store(nil)
}

func (c *pageCache) evict(pages []*page) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range pages {
		if p.retired = true; p.bytes != 0 {
			c.remove(p)
		}
	}
}

// hasHeadroom reports whether an eighth of the cache is free.
func (c *pageCache) hasHeadroom() bool { return c.bytes.Load() < c.limit/8*7 }

// accepts reports whether a leaf may be cached at all. A single large row is not worth more than an eighth of the cache.
func (c *pageCache) accepts(leaf *child) bool { return !leaf.isLargeRow() || leaf.bytes <= c.limit/8 }

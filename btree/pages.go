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
	// head is set instead of leaf if only some rows of a striped leaf have been read.
	head atomic.Pointer[stripedHead]
	used atomic.Bool
	// missed is the value of pageCache.misses when a read last found the page empty, or zero. credit counts such reads of a striped leaf.
	missed atomic.Uint32
	credit atomic.Int32
	// bytes is zero unless the page is in the ring, at position. This and the following fields are guarded by pageCache.mu.
	bytes, position int
	// shortcut is the one slot that may also point to the leaf.
	shortcut *slot
	// seen is a value of pageCache.misses since which the page has not been used, unless used says so.
	seen uint32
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
	// lent is the part of the limit that others use for now.
	lent atomic.Int64
	// missBytes is about how much of a leaf can be read and decoded in the time of a point read that misses the cache.
	missBytes int64
	// bytes and pages change under mu, and may be read without it.
	bytes, pages atomic.Int64
	misses       atomic.Uint32
}

func (c *pageCache) room() int64 { return c.limit - c.lent.Load() }

// admit caches either a leaf or a branch in p.
func (c *pageCache) admit(p *page, leaf *Leaf, branch *branch, bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.makeRoom(p, bytes, leaf != nil, 0) {
		p.leaf.Store(leaf)
		p.branch.Store(branch)
	}
}

// makeRoom enters p in the ring with so many bytes, unless it reports that p is not to be filled. If unusedSince is not zero, it spares the
// pages that have been used since then, and soon gives up.
func (c *pageCache) makeRoom(p *page, bytes int, isLeaf bool, unusedSince uint32) bool {
	const mostSpared = 8
	if p.earlier.Load() != nil || p.partial.Load() != nil || p.head.Load() != nil {
		c.remove(p)
	}
	// A retired leaf would occupy memory until the cache is full. A retired branch is cached, since its reader may need it often.
	if p.bytes != 0 || int64(bytes) > c.limit || p.retired && isLeaf {
		return false
	}
	for spared, room := 0, max(c.room(), int64(bytes)); c.bytes.Load()+int64(bytes) > room; {
		c.hand = (c.hand + 1) % len(c.ring)
		switch victim := c.ring[c.hand]; {
		case victim.used.Swap(false):
			// Without the shortcut, the next read goes through the page and marks it as used again.
			victim.clearShortcut()
			victim.seen = c.misses.Load()
		case unusedSince == 0 || int32(victim.seen-unusedSince) < 0:
			c.remove(victim)
			continue
		}
		if spared++; unusedSince != 0 && spared == mostSpared {
			return false
		}
	}
	c.enter(p, bytes)
	return true
}

func (c *pageCache) enter(p *page, bytes int) {
	p.bytes, p.position, p.seen = bytes, len(c.ring), c.misses.Load()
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
	p.head.Store(nil)
	p.credit.Store(0)
}

func (c *pageCache) evict(pages []*page) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range pages {
		if b := p.branch.Load(); b != nil && b.groups.Load() != nil {
			for _, g := range *b.groups.Load() {
				c.retire(g.page)
			}
		}
		c.retire(p)
	}
}

func (c *pageCache) retire(p *page) {
	if p.retired = true; p.bytes != 0 {
		c.remove(p)
	}
}

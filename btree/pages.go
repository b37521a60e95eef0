package btree

import (
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/disk/block"
)

// page is where a node is kept while it is in memory. Its parent points to it,
// so a hit costs one atomic load and no lookup. Trees that share a node share its page.
type page struct {
	leaf   atomic.Pointer[Leaf]
	branch atomic.Pointer[branch]
	// earlier stands in for leaf until the first read.
	earlier atomic.Pointer[earlierLeaf]
	used    atomic.Bool
	// missed is when a point read last found it empty, by pageCache.misses, or zero.
	missed atomic.Uint32
	// Guarded by pageCache.mu. bytes is zero unless the page is in the ring, at position.
	bytes, position int
	// shortcut, also guarded by it, is the one slot that may have the leaf too.
	shortcut *slot
	// retired, also guarded by it, says that only readers of an old tree can still reach the page.
	retired bool
}

// earlierLeaf is a leaf as it was before its last delta.
type earlierLeaf struct {
	*Leaf
	delta block.Ref
}

// succession is a leaf that has got a further delta, and with it a new page.
type succession struct {
	from, to *page
	delta    block.Ref
}

func (p *page) touch() {
	if !p.used.Load() {
		p.used.Store(true)
	}
}

// pageCache bounds the pages in memory by the CLOCK policy. Readers keep what
// they have loaded: eviction only forgets a pointer.
type pageCache struct {
	mu    sync.Mutex
	ring  []*page
	hand  int
	limit int64
	// bytes and pages change under mu, and may be read without it.
	bytes, pages atomic.Int64
	misses       atomic.Uint32
}

// wants reports whether a leaf that a point read has missed is worth keeping: if there is room, or if
// it was also missed a moment ago. Reads that are spread over far more than fits then evict little.
func (c *pageCache) wants(p *page, bytes int64) bool {
	const momentsPerRound, slack = 8, 2
	if c.bytes.Load()+slack*bytes <= c.limit || p.earlier.Load() != nil {
		return true
	}
	now := c.misses.Add(1)
	last := p.missed.Swap(now)
	return last != 0 && int64(now-last) <= c.pages.Load()/momentsPerRound
}

// admit keeps one of leaf and branch in p.
func (c *pageCache) admit(p *page, leaf *Leaf, branch *branch, bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if p.earlier.Load() != nil {
		c.remove(p)
	}
	// Nothing would evict a retired leaf before the cache is full. Its one reader may need a retired branch again and again.
	if p.bytes != 0 || int64(bytes) > c.limit || p.retired && leaf != nil {
		return
	}
	for c.bytes.Load()+int64(bytes) > c.limit {
		c.hand = (c.hand + 1) % len(c.ring)
		if victim := c.ring[c.hand]; victim.used.Swap(false) {
			// The next read comes by the page, and so marks it again.
			victim.cutShortcut()
		} else {
			c.remove(victim)
		}
	}
	p.leaf.Store(leaf)
	p.branch.Store(branch)
	c.enter(p, bytes)
}

func (c *pageCache) enter(p *page, bytes int) {
	p.bytes, p.position = bytes, len(c.ring)
	c.ring = append(c.ring, p)
	c.bytes.Add(int64(bytes))
	c.pages.Add(1)
}

// handDown gives each new page the leaf and the memory of the old one.
func (c *pageCache) handDown(successions []succession) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range successions {
		if l, bytes := s.from.leaf.Load(), s.from.bytes; l != nil && s.to.bytes == 0 {
			c.remove(s.from)
			s.to.earlier.Store(&earlierLeaf{l, s.delta})
			s.to.touch()
			c.enter(s.to, bytes)
		}
	}
}

// link gives a slot the leaf of its page. That is only for speed, so it does not wait.
func (c *pageCache) link(s *slot, p *page) {
	if !c.mu.TryLock() {
		return
	}
	p.cutShortcut()
	if l := p.leaf.Load(); l != nil {
		p.shortcut = s
		s.set(l)
	}
	c.mu.Unlock()
}

func (p *page) cutShortcut() {
	if p.shortcut != nil {
		p.shortcut.leaf.Store(nil)
		p.shortcut = nil
	}
}

func (c *pageCache) remove(p *page) {
	p.cutShortcut()
	last := len(c.ring) - 1
	c.ring[p.position], c.ring[last].position = c.ring[last], p.position
	c.ring[last] = nil
	c.bytes.Add(-int64(p.bytes))
	c.pages.Add(-1)
	c.ring, p.bytes = c.ring[:last], 0
	p.leaf.Store(nil)
	p.branch.Store(nil)
	p.earlier.Store(nil)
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

// roomy reports whether an eighth of the cache is free.
func (c *pageCache) roomy() bool { return c.bytes.Load() < c.limit/8*7 }

// takes reports whether a leaf may be kept at all. One large row is not worth evicting an eighth of the others.
func (c *pageCache) takes(leaf *child) bool { return !leaf.isLargeRow() || leaf.bytes <= c.limit/8 }

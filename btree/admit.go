package btree

// The page cache does not take every leaf that is read. Its clock counts the misses of leaves.

// missesToPay returns the number of point reads that cost as much as reading a whole striped leaf.
func (c *pageCache) missesToPay(leaf *child) int32 { return int32(leaf.bytes / c.missBytes) }

// roomyDiscount is how many times sooner a striped leaf is cached if that evicts nothing.
const roomyDiscount = 8

func (c *pageCache) hasRoomFor(leaf *child) bool { return c.bytes.Load()+2*leaf.bytes <= c.room() }

// admitsAtOnce reports whether the first read of a few rows should cache their leaf.
func (c *pageCache) admitsAtOnce(leaf *child) bool {
	return leaf.page.earlier.Load() != nil || c.hasRoomFor(leaf) && (!leaf.striped || c.missesToPay(leaf) < roomyDiscount)
}

// miss records a miss of p, and returns the time of its previous one, or zero.
func (c *pageCache) miss(p *page) (now, previous uint32) {
	now = c.misses.Add(1)
	return now, p.missed.Swap(now)
}

// wants reports whether to cache a leaf that a read of a few rows has missed. Once the cache is full, it does so only if the leaf was also
// missed recently. Reads that are spread over far more data than fits then cause few evictions.
func (c *pageCache) wants(leaf *child) bool {
	const recentShare = 8
	if c.admitsAtOnce(leaf) {
		return true
	}
	p := leaf.page
	now, previous := c.miss(p)
	since := int64(now - previous)
	switch {
	case !leaf.striped:
		return previous != 0 && since <= c.pages.Load()/recentShare
	case c.hasRoomFor(leaf):
		return p.credit.Add(roomyDiscount) > c.missesToPay(leaf)
	case previous != 0 && since*leaf.bytes <= c.limit:
		// The credit grows only if the leaves that are missed as often as this one would all fit.
		return p.credit.Add(1) > max(c.missesToPay(leaf), 2)
	default:
		p.credit.Store(max(p.credit.Load()-3, 0))
		return false
	}
}

// admitScanned is admit for a leaf that a read has missed. It evicts only pages that have not been used since the leaf's previous miss. A
// repeated scan of more than fits then keeps finding the same part, instead of evicting each leaf before it comes back to it.
func (c *pageCache) admitScanned(p *page, leaf *Leaf) {
	_, previous := c.miss(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.makeRoom(p, leaf.footprint(), true, previous) {
		p.leaf.Store(leaf)
	}
}

// admitPartial is admitScanned for some columns of a leaf.
func (c *pageCache) admitPartial(p *page, leaf *partialLeaf) {
	_, previous := c.miss(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.admitParts(p, p.head.Load(), leaf, previous)
}

// admitGathered caches some columns of a group of leaves, which several scans have just read.
func (c *pageCache) admitGathered(p *page, leaf *partialLeaf) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.admitParts(p, nil, leaf, 0)
}

// admitHead caches the head of a striped leaf, unless p has the whole leaf.
func (c *pageCache) admitHead(p *page, head *stripedHead) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.admitParts(p, head, p.partial.Load(), 0)
}

func (c *pageCache) admitParts(p *page, head *stripedHead, leaf *partialLeaf, unusedSince uint32) {
	bytes := 0
	if head != nil {
		bytes += head.footprint()
	}
	if leaf != nil {
		bytes += leaf.footprint()
	}
	if c.makeRoom(p, bytes, true, unusedSince) {
		p.head.Store(head)
		p.partial.Store(leaf)
	}
}

// hasHeadroom reports whether an eighth of the cache is free.
func (c *pageCache) hasHeadroom() bool { return c.bytes.Load() < c.room()/8*7 }

// accepts reports whether a leaf may be cached at all. A single large row is not worth more than an eighth of the cache.
func (c *pageCache) accepts(leaf *child) bool { return !leaf.isLargeRow() || leaf.bytes <= c.limit/8 }

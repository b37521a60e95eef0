package lsmcache

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// A new level is merged into the previous one unless that is levelRatio times as long, plus levelSlack. This keeps the levels few.
const (
	levelRatio = 16
	levelSlack = 128
	mostLevels = 8
)

// order is the sorted list of the keys that had arrived by the time of the last scan. Writers never wait for it.
type order struct {
	// mu serializes the scans that extend the order.
	mu     sync.Mutex
	sorted atomic.Pointer[levels]
}

// levels holds immutable sorted lists of keys, longest first. An item is a key's first record, with the key's digest as its head.
type levels struct {
	items [mostLevels][]item
	count int
	keys  int
}

// ordered sorts the keys that have arrived since the last call into the levels, and returns the levels.
func (c *Cache) ordered() *levels {
	o := &c.order
	if l := o.sorted.Load(); l != nil && l.keys == int(c.keyCount.Load()) {
		return l
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	var l levels
	if old := o.sorted.Load(); old != nil {
		l = *old
	}
	keys := c.arrived()
	added := make([]item, len(keys)-l.keys)
	for i, first := range keys[l.keys:] {
		added[i] = item{head: key.Digest(c.arena.at(first).key()), ref: first}
	}
	sources{c}.sortByDigests(added)
	for ; len(added) > 0 && l.count > 0 && len(l.items[l.count-1]) < levelRatio*len(added)+levelSlack; l.count-- {
		added, l.items[l.count-1] = c.merge(l.items[l.count-1], added), nil
	}
	if len(added) > 0 {
		l.items[l.count], l.count = added, l.count+1
	}
	l.keys = len(keys)
	o.sorted.Store(&l)
	return &l
}

func (c *Cache) merge(long, short []item) []item {
	merged := make([]item, 0, len(long)+len(short))
	for _, i := range short {
		at := c.gallop(long, c.arena.at(i.ref).key())
		merged, long = append(append(merged, long[:at]...), i), long[at:]
	}
	return append(merged, long...)
}

func (c *Cache) less(a, b item) bool {
	return a.head < b.head || a.head == b.head && bytes.Compare(c.arena.at(a.ref).key(), c.arena.at(b.ref).key()) < 0
}

func (c *Cache) below(i item, head uint64, k []byte) bool {
	return i.head < head || i.head == head && bytes.Compare(c.arena.at(i.ref).key(), k) < 0
}

// search returns the number of items below k.
func (c *Cache) search(items []item, k []byte) int {
	head, low, high := key.Digest(k), 0, len(items)
	for low < high {
		if mid := int(uint(low+high) >> 1); c.below(items[mid], head, k) {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low
}

// gallop is search for an answer that is likely to be small.
func (c *Cache) gallop(items []item, k []byte) int {
	head, low, high := key.Digest(k), 0, 1
	for high <= len(items) && c.below(items[high-1], head, k) {
		low, high = high, 2*high
	}
	return low + c.search(items[low:min(high-1, len(items))], k)
}

func (c *Cache) window(items []item, r key.Range) []item {
	if items = items[c.search(items, r.From):]; len(r.To) > 0 {
		return items[:c.gallop(items, r.To)]
	}
	return items
}

// keysIn returns the first record of each key in r.
func (c *Cache) keysIn(r key.Range) (firsts []ref) {
	l := c.ordered()
	for _, items := range l.items[:l.count] {
		for _, i := range c.window(items, r) {
			firsts = append(firsts, i.ref)
		}
	}
	return firsts
}

// Collect appends the newest version at or below snapshot of each key in r,
// tombstones included, in key order or in reverse, and stops after limit of them.
func (c *Cache) Collect(dst []mvcc.Version, r key.Range, reverse bool, snapshot mvcc.Timestamp, limit int) []mvcc.Version {
	if c.Oldest() > snapshot || c.Len() == 0 {
		return dst
	}
	l := c.ordered()
	var space [mostLevels][]item
	windows, total := space[:0], 0
	for _, items := range l.items[:l.count] {
		items = c.window(items, r)
		for i := range min(len(items), lookAhead) {
			c.prefetchItem(items, i, reverse)
		}
		if len(items) > 0 {
			windows, total = append(windows, items), total+len(items)
		}
	}
	for dst = slices.Grow(dst, min(total, limit)); limit > 0 && len(windows) > 0; {
		n := 0
		for other := 1; other < len(windows); other++ {
			if c.less(nth(windows[other], 0, reverse), nth(windows[n], 0, reverse)) != reverse {
				n = other
			}
		}
		items := windows[n]
		if len(items) > lookAhead {
			c.prefetchItem(items, lookAhead, reverse)
		}
		if found := c.visible(c.arena.at(nth(items, 0, reverse).ref).link(), snapshot); found != nil {
			dst, limit = append(dst, found.version()), limit-1
		}
		switch {
		case len(items) == 1:
			windows = slices.Delete(windows, n, n+1)
		case reverse:
			windows[n] = items[:len(items)-1]
		default:
			windows[n] = items[1:]
		}
	}
	return dst
}

// nth returns item n, counted from the end if reverse is set.
func nth(items []item, n int, reverse bool) item {
	if reverse {
		return items[len(items)-1-n]
	}
	return items[n]
}

func (c *Cache) prefetchItem(items []item, n int, reverse bool) {
	rawbytes.PrefetchRecord(&c.arena.at(nth(items, n, reverse).ref)[0])
}

package lsmcache

import (
	"bytes"
	"sync"

	"github.com/google/btree"

	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
)

const orderDegree = 32

// item stands for a key. Most comparisons end at the head, without a look at the arena.
type item struct {
	head uint64
	ref  ref
}

// order is the keys that had arrived when the last scan passed. Writers never wait for it.
type order struct {
	mu   sync.Mutex
	tree *btree.BTreeG[item]
	// probe is the key of the item whose ref is zero: the bound that is being sought.
	probe []byte
}

func (c *Cache) itemOf(r ref) item { return item{key.Head(c.arena.at(r).key()), r} }

func (c *Cache) keyOf(i item) []byte {
	if i.ref == 0 {
		return c.order.probe
	}
	return c.arena.at(i.ref).key()
}

func (c *Cache) less(a, b item) bool {
	if a.head != b.head {
		return a.head < b.head
	}
	return bytes.Compare(c.keyOf(a), c.keyOf(b)) < 0
}

// arrived returns the keys so far, and whether each has only one version.
func (c *Cache) arrived() (keys []ref, single bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keys, len(c.keys) == c.Len()
}

// Collect appends the newest version at or below snapshot of each key in r,
// tombstones included, in key order or in reverse, and stops after limit of them.
func (c *Cache) Collect(dst []mvcc.Version, r key.Range, reverse bool, snapshot mvcc.Timestamp, limit int) []mvcc.Version {
	if c.Oldest() > snapshot || c.Len() == 0 {
		return dst
	}
	o := &c.order
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.tree == nil {
		o.tree = btree.NewG(orderDegree, c.less)
	}
	keys, single := c.arrived()
	for _, first := range keys[o.tree.Len():] {
		o.tree.ReplaceOrInsert(c.itemOf(first))
	}
	limit += len(dst)
	visit := func(i item) bool {
		k, last := c.keyOf(i), i.ref
		if !r.Contains(k) {
			// In reverse the walk starts at the exclusive bound itself.
			return reverse && bytes.Equal(k, r.To)
		}
		if !single {
			last = c.lastVersion(k)
		}
		if found, ok := c.visible(last, snapshot); ok {
			dst = append(dst, found.version())
		}
		return len(dst) < limit
	}
	switch {
	case !reverse:
		o.probe = r.From
		o.tree.AscendGreaterOrEqual(item{head: key.Head(r.From)}, visit)
	case len(r.To) > 0:
		o.probe = r.To
		o.tree.DescendLessOrEqual(item{head: key.Head(r.To)}, visit)
	default:
		o.tree.Descend(visit)
	}
	return dst
}

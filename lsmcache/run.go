package lsmcache

import (
	"bytes"
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// Run is a sorted list of the versions of some caches, in the order of mvcc.Compare.
type Run struct {
	sources
	items []item
}

// Len returns the number of versions.
func (r *Run) Len() int { return len(r.items) }

// At returns a version. It is fastest when they are read in order.
func (r *Run) At(i int) mvcc.Version {
	if i+lookAhead < len(r.items) {
		rawbytes.PrefetchRecord(&r.record(r.items[i+lookAhead])[0])
	}
	return r.record(r.items[i]).version()
}

// Newest yields the newest version of each key.
func (r *Run) Newest() iter.Seq[mvcc.Version] {
	return func(yield func(mvcc.Version) bool) {
		var last mvcc.Version
		for i := range r.items {
			if v := r.At(i); i == 0 || !bytes.Equal(v.Key, last.Key) {
				if last = v; !yield(v) {
					return
				}
			}
		}
	}
}

// Sorted returns all versions of the caches whose keys lie in keys.
func Sorted(keys key.Range, caches ...*Cache) *Run {
	r := &Run{sources: caches}
	for n, c := range caches {
		firsts, versions := c.arrived(), c.Len()
		if c.hasLittleIn(keys) {
			firsts = c.keysIn(keys)
			versions = len(firsts)
		}
		r.items = slices.Grow(r.items, versions)
		for i, first := range firsts {
			if i+lookAhead < len(firsts) {
				rawbytes.Prefetch(&c.arena.at(firsts[i+lookAhead])[recordHeaderBytes-1])
			}
			record := c.arena.at(first)
			if k := record.key(); keys.Contains(k) {
				for at := record.link(); at != 0; at = c.arena.at(at).previous() {
					r.items = append(r.items, item{key.Head(k), at, uint32(n)})
				}
			}
		}
	}
	r.sort(r.items)
	return r
}

// hasLittleIn estimates from a sample whether few of the cache's keys lie in r. That happens when many partitions share the cache after
// splits. Sorting its keys once for all of them then costs less than filtering them for each.
func (c *Cache) hasLittleIn(r key.Range) bool {
	const probes, most = 64, 4
	sample, _ := c.Sample(probes)
	return len(sample) == probes && len(slices.DeleteFunc(sample, func(v mvcc.Version) bool { return !r.Contains(v.Key) })) <= most
}

// Latest yields the newest version of each key, in the order in which the keys arrived.
func (c *Cache) Latest() iter.Seq[mvcc.Version] {
	return func(yield func(mvcc.Version) bool) {
		for _, first := range c.arrived() {
			if !yield(c.visible(c.arena.at(first).link(), mvcc.Latest).version()) {
				return
			}
		}
	}
}

// Sample returns the newest versions of at most limit keys, spread over the order of arrival, and the number of keys that each stands for.
func (c *Cache) Sample(limit int) (sample []mvcc.Version, weight float64) {
	keys := c.arrived()
	count := min(limit, len(keys))
	for i := range count {
		// Pick a scattered key from each interval, since a fixed stride could coincide with a pattern in the keys.
		from, to := i*len(keys)/count, (i+1)*len(keys)/count
		const scatter = 0x9E3779B1
		v, _ := c.Get(c.arena.at(keys[from+int(uint32(i)*scatter>>8)%(to-from)]).key(), mvcc.Latest)
		sample = append(sample, v)
	}
	return sample, float64(len(keys)) / float64(max(count, 1))
}

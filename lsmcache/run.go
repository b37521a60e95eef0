package lsmcache

import (
	"bytes"
	"cmp"
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
)

// Run is the versions of some caches in the order of mvcc.Compare.
type Run struct {
	caches  []*Cache
	entries []entry
}

type entry struct {
	head  uint64
	ref   ref
	cache uint32
}

// Len returns the number of versions.
func (r *Run) Len() int { return len(r.entries) }

// At returns a version.
func (r *Run) At(i int) mvcc.Version { return r.version(r.entries[i]) }

// Newest yields the newest version of each key.
func (r *Run) Newest() iter.Seq[mvcc.Version] {
	return func(yield func(mvcc.Version) bool) {
		var last mvcc.Version
		for i, e := range r.entries {
			if v := r.version(e); i == 0 || !bytes.Equal(v.Key, last.Key) {
				if last = v; !yield(v) {
					return
				}
			}
		}
	}
}

func (r *Run) version(e entry) mvcc.Version { return r.caches[e.cache].arena.at(e.ref).version() }

// Sorted returns every version so far whose key lies in keys.
func Sorted(keys key.Range, caches ...*Cache) *Run {
	r := &Run{caches: caches}
	for n, c := range caches {
		firsts, single := c.arrived()
		r.entries = slices.Grow(r.entries, c.Len())
		for _, at := range firsts {
			k := c.arena.at(at).key()
			if !keys.Contains(k) {
				continue
			}
			if !single {
				at = c.lastVersion(k)
			}
			for ; at != 0; at = c.arena.at(at).previous() {
				r.entries = append(r.entries, entry{key.Head(k), at, uint32(n)})
			}
		}
	}
	slices.SortFunc(r.entries, func(a, b entry) int {
		if a.head != b.head {
			return cmp.Compare(a.head, b.head)
		}
		return mvcc.Compare(r.version(a), r.version(b))
	})
	return r
}

// Latest yields the newest version of each key, in the order in which the keys arrived.
func (c *Cache) Latest() iter.Seq[mvcc.Version] {
	return func(yield func(mvcc.Version) bool) {
		keys, single := c.arrived()
		for _, at := range keys {
			v := c.arena.at(at).version()
			if !single {
				v, _ = c.Get(v.Key, mvcc.Latest)
			}
			if !yield(v) {
				return
			}
		}
	}
}

// Sample returns the newest versions of at most limit keys, spread over their
// arrival, and the number of keys that each stands for.
func (c *Cache) Sample(limit int) (sample []mvcc.Version, weight float64) {
	keys, _ := c.arrived()
	count := min(limit, len(keys))
	for i := range count {
		// A fixed stride could keep step with a pattern in the keys.
		from, to := i*len(keys)/count, (i+1)*len(keys)/count
		const scatter = 0x9E3779B1
		v, _ := c.Get(c.arena.at(keys[from+int(uint32(i)*scatter>>8)%(to-from)]).key(), mvcc.Latest)
		sample = append(sample, v)
	}
	return sample, float64(len(keys)) / float64(max(count, 1))
}

// Package partition reads one node's copy of a key range: write caches on top of a tree, as one set of versions.
//
// Versions arrive out of order, so the version with the newest timestamp wins, whichever layer has it.
// [Partition.Get] reads one key. A [Source] reads a range as morsels: a leaf each, with the versions
// that lie on top of it. Scans, queries and backups are all made of those.
package partition

import (
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/lsmcache"
)

// Partition is the versions of a key range. It is immutable, but for the writes that are added to its first cache.
type Partition struct {
	Range key.Range
	Tree  *btree.Tree
	// Caches are newest first. After a split, the older ones also have keys outside Range.
	Caches []*lsmcache.Cache
	// Staged has the large commits that the caches have not absorbed yet. Only reads look at it.
	Staged []StagedCommit
	// Load is nil unless the node measures it. A partition that a split or a merge has made starts without one.
	Load *loadstats.Meter
	// Flushed is the timestamp through which the tree has every commit. Frozen is the same for the tree together
	// with the caches behind the first, so a write at or below it is a repeat. It runs ahead of Flushed during a flush.
	Flushed, Frozen mvcc.Timestamp
	// MoveRevision names the move that brought this copy to its node, if one did.
	MoveRevision layout.Revision
	// CatchingUp keeps both timestamps from advancing while that move still has older commits to add.
	CatchingUp bool
	// Adds has the adds that are not rows yet, in a copy that is catching up or is pinned for a move. Otherwise the store keeps those.
	Adds *lsmcache.Cache

	dead *deadNotes
}

// StagedCommit is a large commit whose writes are still in a sorted run.
type StagedCommit struct {
	Run    *sortedrun.Run
	Commit mvcc.Timestamp
}

// New returns a partition with an empty cache, on a tree that has every commit through a timestamp.
func New(tree *btree.Tree, keys key.Range, flushed mvcc.Timestamp) *Partition {
	return &Partition{Range: keys, Tree: tree, Caches: []*lsmcache.Cache{{}}, Flushed: flushed, Frozen: flushed, dead: new(deadNotes)}
}

// Table returns the stored schema of the tree.
func (p *Partition) Table() *row.Format { return p.Tree.Table() }

// WithTree returns a copy of p on another tree.
func (p *Partition) WithTree(tree *btree.Tree) *Partition {
	changed := *p
	changed.Tree = tree
	return &changed
}

// WithNewCache returns a copy of p that has an empty cache in front of the others.
func (p *Partition) WithNewCache() *Partition {
	changed := *p
	changed.Caches, changed.dead = slices.Insert(slices.Clone(p.Caches), 0, new(lsmcache.Cache)), new(deadNotes)
	changed.dead.newest.Store(p.dead.newest.Load())
	return &changed
}

// HasCached reports whether anything lies on top of the tree.
func (p *Partition) HasCached() bool { return p.Oldest() != mvcc.Latest }

// Hidden returns range tombstones for all that a snapshot must not see of some keys: what has been deleted, and what was ingested later.
func (p *Partition) Hidden(keys key.Range, snapshot mvcc.Timestamp) mvcc.RangeTombstones {
	return p.Tree.Hidden(lsmcache.RangeTombstones(keys, snapshot, p.Caches...), keys, snapshot)
}

// Get returns the stored row that snapshot sees, if any.
func (p *Partition) Get(k []byte, snapshot mvcc.Timestamp) (row.Ref, error) {
	if len(p.Caches) == 1 && p.Caches[0].Oldest() > snapshot && len(p.Staged) == 0 && p.Tree.Plain(snapshot) {
		found, err := p.Tree.Get(k, snapshot)
		return found.Ref, err
	}
	if err := p.Tree.CheckSnapshot(snapshot); err != nil {
		return row.Ref{}, err
	}
	found, err := p.find(k, snapshot)
	return p.unlessHidden(found, k, snapshot), err
}

// find returns the newest version of k at or below snapshot in any layer, even if a range change hides it.
func (p *Partition) find(k []byte, snapshot mvcc.Timestamp) (btree.Found, error) {
	var cached mvcc.Version
	for _, c := range p.Caches {
		if c.Newest() > cached.Commit {
			if v, _ := c.Get(k, snapshot); v.Commit > cached.Commit {
				cached = v
			}
		}
	}
	for _, staged := range p.Staged {
		if staged.Commit <= snapshot && staged.Commit > cached.Commit {
			data, written, err := staged.Run.Get(p.Table().ID, k)
			if err != nil {
				return btree.Found{}, err
			}
			if written {
				cached = mvcc.Version{Commit: staged.Commit, Row: data}
			}
		}
	}
	if cached.Commit <= p.Tree.Newest() {
		stored, err := p.Tree.Get(k, snapshot)
		if err != nil || stored.Commit >= cached.Commit {
			return stored, err
		}
	}
	if len(cached.Row) <= admission.LargeBytes {
		// Without a copy, the row would keep a whole chunk of the cache in memory. A large row has a chunk of its own.
		cached.Row = slices.Clone(cached.Row)
	}
	return btree.Found{Commit: cached.Commit, Ref: row.Ref{Data: cached.Row}}, nil
}

// GetBytes returns the size of the largest row, page or leaf that Get may read. It is exact only above admission.LargeBytes.
func (p *Partition) GetBytes(k []byte, snapshot mvcc.Timestamp) int64 {
	bytes := p.Tree.LargeBytes(k, snapshot)
	for _, c := range p.Caches {
		if c.Largest() > admission.LargeBytes {
			v, _ := c.Get(k, snapshot)
			bytes = max(bytes, int64(len(v.Row)))
		}
	}
	for _, staged := range p.Staged {
		bytes = max(bytes, int64(staged.Run.GetBytes(p.Table().ID, k)))
	}
	return bytes
}

func (p *Partition) unlessHidden(v btree.Found, k []byte, snapshot mvcc.Timestamp) row.Ref {
	if p.Tree.Hides(k, v.Commit, snapshot) {
		return row.Ref{}
	}
	for _, c := range p.Caches {
		if c.RangeTombstones().Hide(k, v.Commit, snapshot) {
			return row.Ref{}
		}
	}
	return v.Ref
}

// Oldest returns the least timestamp on top of the tree, or mvcc.Latest.
func (p *Partition) Oldest() mvcc.Timestamp {
	oldest := mvcc.Latest
	for _, c := range p.Caches {
		oldest = min(oldest, c.Oldest())
	}
	for _, staged := range p.Staged {
		oldest = min(oldest, staged.Commit)
	}
	return oldest
}

// Has reports whether exactly this version is present. It must lie above the tree's GC watermark.
func (p *Partition) Has(k []byte, commit mvcc.Timestamp) (bool, error) {
	for _, c := range p.Caches {
		if v, _ := c.Get(k, commit); v.Commit == commit {
			return true, nil
		}
	}
	if commit > p.Tree.Newest() {
		return false, nil
	}
	v, err := p.Tree.Get(k, commit)
	return v.Commit == commit, err
}

// Package partition reads a partition: some write caches on top of a tree. Versions
// arrive out of order, so no layer wins by its place, only by its timestamp.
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

// Partition is the versions of a key range. It is immutable, but for what is added to its first cache.
type Partition struct {
	Range key.Range
	Tree  *btree.Tree
	// Caches are newest first. After a split, the older ones also have keys outside Range.
	Caches []*lsmcache.Cache
	// Staged is large commits that the caches have not taken in yet. Only reads look at it.
	Staged []StagedCommit
	// Load is nil unless the work is measured. A split or a join starts without one.
	Load *loadstats.Meter
	// Flushed is the timestamp through which the tree has every commit. Frozen is the same for the tree together
	// with the caches behind the first, so a write at or below it is a repeat. It runs ahead of Flushed during a flush.
	Flushed, Frozen mvcc.Timestamp
	// MoveRevision names the move that brought this copy to its node, if one did.
	MoveRevision layout.Revision
	// CatchingUp keeps both timestamps from advancing while that move still has older commits to add.
	CatchingUp bool
}

// StagedCommit is a commit whose writes are in a run.
type StagedCommit struct {
	Run    *sortedrun.Run
	Commit mvcc.Timestamp
}

// Hidden returns, as erasures, what a snapshot must not see of some keys.
func (s *Partition) Hidden(keys key.Range, snapshot mvcc.Timestamp) mvcc.RangeTombstones {
	return s.Tree.Hidden(lsmcache.RangeTombstones(keys, snapshot, s.Caches...), keys, snapshot)
}

// Get returns the stored row that snapshot sees, if any.
func (s *Partition) Get(k []byte, snapshot mvcc.Timestamp) (row.Ref, error) {
	if err := s.Tree.CheckSnapshot(snapshot); err != nil {
		return row.Ref{}, err
	}
	var cached mvcc.Version
	for _, c := range s.Caches {
		if c.Newest() > cached.Commit {
			if v, _ := c.Get(k, snapshot); v.Commit > cached.Commit {
				cached = v
			}
		}
	}
	for _, staged := range s.Staged {
		if staged.Commit <= snapshot && staged.Commit > cached.Commit {
			data, written, err := staged.Run.Get(s.Tree.Table().ID, k)
			if err != nil {
				return row.Ref{}, err
			}
			if written {
				cached = mvcc.Version{Commit: staged.Commit, Row: data}
			}
		}
	}
	if cached.Commit <= s.Tree.Newest() {
		stored, err := s.Tree.Get(k, snapshot)
		if err != nil || stored.Commit >= cached.Commit {
			return s.unlessHidden(stored, k, snapshot), err
		}
	}
	if len(cached.Row) <= admission.LargeBytes {
		// A view would hold on to a whole chunk of the cache. A large row has a chunk of its own.
		cached.Row = slices.Clone(cached.Row)
	}
	return s.unlessHidden(btree.Found{Commit: cached.Commit, Ref: row.Ref{Data: cached.Row}}, k, snapshot), nil
}

// GetBytes returns the size of the largest row, page or leaf that Get may read, if that is large, and else may return less.
func (s *Partition) GetBytes(k []byte, snapshot mvcc.Timestamp) int64 {
	bytes := s.Tree.LeafBytes(k)
	for _, c := range s.Caches {
		if c.Largest() > admission.LargeBytes {
			v, _ := c.Get(k, snapshot)
			bytes = max(bytes, int64(len(v.Row)))
		}
	}
	for _, staged := range s.Staged {
		bytes = max(bytes, int64(staged.Run.GetBytes(s.Tree.Table().ID, k)))
	}
	return bytes
}

func (s *Partition) unlessHidden(v btree.Found, k []byte, snapshot mvcc.Timestamp) row.Ref {
	if s.Tree.Hides(k, v.Commit, snapshot) {
		return row.Ref{}
	}
	for _, c := range s.Caches {
		if c.RangeTombstones().Hide(k, v.Commit, snapshot) {
			return row.Ref{}
		}
	}
	return v.Ref
}

// Oldest returns the least timestamp on top of the tree, or mvcc.Latest.
func (s *Partition) Oldest() mvcc.Timestamp {
	oldest := mvcc.Latest
	for _, c := range s.Caches {
		oldest = min(oldest, c.Oldest())
	}
	for _, staged := range s.Staged {
		oldest = min(oldest, staged.Commit)
	}
	return oldest
}

// Has reports whether exactly this version is present, given that it lies above the tree's horizon.
func (s *Partition) Has(k []byte, commit mvcc.Timestamp) (bool, error) {
	for _, c := range s.Caches {
		if v, _ := c.Get(k, commit); v.Commit == commit {
			return true, nil
		}
	}
	if commit > s.Tree.Newest() {
		return false, nil
	}
	v, err := s.Tree.Get(k, commit)
	return v.Commit == commit, err
}

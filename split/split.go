// Package split cuts a partition in two and joins two into one, and says when
// and where to cut. Neither copies rows beyond one leaf: the tree is cut along
// one path, and the caches are not cut at all, since both halves go on reading
// them within their own bounds until the next flush.
package split

import (
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

// Policy says when a partition splits by itself.
type Policy struct {
	// MaxBytes is the size of a tree beyond which it splits.
	MaxBytes int64
}

// DefaultPolicy keeps a move to a few seconds.
var DefaultPolicy = Policy{MaxBytes: 256 << 20}

// Due reports whether s should split. Caches don't count, since their rows may replace the tree's.
func (p Policy) Due(s *partition.Partition) bool {
	return s.Tree.Bytes() > p.MaxBytes && s.Tree.Rows() > 1
}

// Halves returns the keys of s below k, and the rest. Each starts a cache of its own.
func Halves(edit *btree.Edit, s *partition.Partition, k []byte) (left, right partition.Partition, err error) {
	left = partition.Partition{Range: key.Range{From: s.Range.From, To: k}, Caches: underNewCache(s.Caches)}
	right = partition.Partition{Range: key.Range{From: k, To: s.Range.To}, Caches: underNewCache(s.Caches)}
	left.Tree, right.Tree, err = edit.Cut(s.Tree, k)
	return left, right, err
}

// Join returns one stack of two neighbours. Both must be flushed to one mark, so that neither shares a cache.
func Join(edit *btree.Edit, left, right *partition.Partition) (joined partition.Partition, err error) {
	joined = partition.Partition{Range: key.Range{From: left.Range.From, To: right.Range.To}, Caches: underNewCache(left.Caches, right.Caches)}
	joined.Tree, err = edit.Join(left.Tree, right.Tree)
	return joined, err
}

func underNewCache(older ...[]*lsmcache.Cache) []*lsmcache.Cache {
	return append([]*lsmcache.Cache{{}}, slices.Concat(older...)...)
}

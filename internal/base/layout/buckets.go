package layout

import (
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// bucketCount is the number of hash buckets into which keys are divided among the conflict managers.
const bucketCount = 1024

// Buckets says which conflict manager checks which keys.
type Buckets struct {
	// Owners has the node of each bucket. While it is empty, the first node owns all buckets.
	Owners []NodeID `cbor:"1,keyasint,omitempty"`
	// Former has the previous owners while buckets move. They keep checking until no open snapshot is older than the handover.
	Former []NodeID `cbor:"2,keyasint,omitempty"`
	// Since is the revision that last gave a bucket to a node.
	Since Revision `cbor:"3,keyasint,omitempty"`
	// Floor is the oldest snapshot whose conflicts can be checked.
	Floor mvcc.Timestamp `cbor:"4,keyasint,omitempty"`
	// Lost is the revision in which a conflict manager was last lost. Locks taken under earlier revisions may be gone.
	Lost Revision `cbor:"5,keyasint,omitempty"`
}

// Of returns the owner of a key's bucket, and the former one, which is the same unless the bucket is moving.
func (b *Buckets) Of(table schema.TableID, k []byte) (owner, former NodeID) {
	if len(b.Owners) != bucketCount {
		return FirstNode, FirstNode
	}
	bucket := (xxhash.Sum64(k) + uint64(table)) % bucketCount
	if len(b.Former) != bucketCount {
		return b.Owners[bucket], b.Owners[bucket]
	}
	return b.Owners[bucket], b.Former[bucket]
}

// checkers returns every node that Of may return, sorted.
func (b *Buckets) checkers() []NodeID {
	if len(b.Owners) != bucketCount {
		return []NodeID{FirstNode}
	}
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(b.Owners, b.Former))))
}

func (b *Buckets) owners() []NodeID {
	if len(b.Owners) != bucketCount {
		return slices.Repeat([]NodeID{FirstNode}, bucketCount)
	}
	return b.Owners
}

// Counts returns how many buckets each node owns.
func (b *Buckets) Counts() map[NodeID]int {
	counts := map[NodeID]int{}
	for _, id := range b.owners() {
		counts[id]++
	}
	return counts
}

// spread gives each of the nodes an equal share of the buckets, and moves as few buckets as possible.
func spread(owners, nodes []NodeID) []NodeID {
	quota := map[NodeID]int{}
	for i, id := range nodes {
		quota[id] = (bucketCount + len(nodes) - 1 - i) / len(nodes)
	}
	next := make([]NodeID, bucketCount)
	for bucket, id := range owners {
		if quota[id] > 0 {
			next[bucket], quota[id] = id, quota[id]-1
		}
	}
	for bucket := range next {
		for ; next[bucket] == 0; nodes = nodes[1:] {
			if id := nodes[0]; quota[id] > 0 {
				next[bucket], quota[id] = id, quota[id]-1
				break
			}
		}
	}
	return next
}

// rebalancedBuckets returns the buckets at the start of a move that evens out the nodes' shares. It reports false if the shares are even,
// or if a move is under way.
func (h *Head) rebalancedBuckets(revision Revision) (Buckets, bool) {
	up, owners := h.assignable(), h.Buckets.owners()
	if len(up) == 0 || h.Buckets.Former != nil {
		return h.Buckets, false
	}
	next := spread(owners, up)
	if slices.Equal(next, owners) {
		return h.Buckets, false
	}
	return Buckets{Owners: next, Former: owners, Since: revision, Floor: h.Buckets.Floor, Lost: h.Buckets.Lost}, true
}

// WithBucketsSpread starts a move of buckets if the nodes' shares are uneven.
func (l *Layout) WithBucketsSpread() *Layout {
	buckets, uneven := l.rebalancedBuckets(l.Revision + 1)
	if !uneven {
		return l
	}
	return l.amend(func(d draft) { d.Buckets = buckets })
}

// WithBucketsMoved ends the move of buckets that began at a revision. The new owners must have checked every commit above floor.
func (l *Layout) WithBucketsMoved(since Revision, floor mvcc.Timestamp) *Layout {
	if l.Buckets.Since != since || l.Buckets.Former == nil {
		return l
	}
	return l.amend(func(d draft) { d.Buckets.Former, d.Buckets.Floor = nil, max(d.Buckets.Floor, floor) })
}

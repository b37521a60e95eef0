package layout

import (
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// BucketCount is the parts in which keys are shared out among the conflict managers.
const BucketCount = 1024

// Buckets says which conflict manager checks which keys.
type Buckets struct {
	// Owners has a node for each bucket. While it is empty, the first node has them all.
	Owners []NodeID `cbor:"1,keyasint,omitempty"`
	// Former is set while buckets move. Checks go there too, until no snapshot is older than what the new owners know.
	Former []NodeID `cbor:"2,keyasint,omitempty"`
	// Since is the revision that last gave a bucket to a node.
	Since Revision `cbor:"3,keyasint,omitempty"`
	// Floor is the oldest snapshot that can be checked.
	Floor mvcc.Timestamp `cbor:"4,keyasint,omitempty"`
	// Lost is the revision in which a conflict manager was last lost, and with it the locks of earlier ones.
	Lost Revision `cbor:"5,keyasint,omitempty"`
}

// Of returns the owner of a key's bucket, and the former one, which is the same unless the bucket is moving.
func (b *Buckets) Of(table schema.TableID, k []byte) (owner, former NodeID) {
	if len(b.Owners) != BucketCount {
		return FirstNode, FirstNode
	}
	bucket := (xxhash.Sum64(k) + uint64(table)) % BucketCount
	if len(b.Former) != BucketCount {
		return b.Owners[bucket], b.Owners[bucket]
	}
	return b.Owners[bucket], b.Former[bucket]
}

// Checkers returns every node that Of may return, in order.
func (b *Buckets) Checkers() []NodeID {
	if len(b.Owners) != BucketCount {
		return []NodeID{FirstNode}
	}
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(b.Owners, b.Former))))
}

func (b *Buckets) owners() []NodeID {
	if len(b.Owners) != BucketCount {
		return slices.Repeat([]NodeID{FirstNode}, BucketCount)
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

// spread gives each of some nodes an equal share, and moves as few buckets as that allows.
func spread(owners, nodes []NodeID) []NodeID {
	room := map[NodeID]int{}
	for i, id := range nodes {
		room[id] = (BucketCount + len(nodes) - 1 - i) / len(nodes)
	}
	next := make([]NodeID, BucketCount)
	for bucket, id := range owners {
		if room[id] > 0 {
			next[bucket], room[id] = id, room[id]-1
		}
	}
	for bucket := range next {
		for ; next[bucket] == 0; nodes = nodes[1:] {
			if id := nodes[0]; room[id] > 0 {
				next[bucket], room[id] = id, room[id]-1
				break
			}
		}
	}
	return next
}

// spreading returns the buckets at the start of a move, if none is under way and the nodes that are up do not have equal shares.
func (h *Head) spreading(revision Revision) (Buckets, bool) {
	up, owners := h.takers(), h.Buckets.owners()
	if len(up) == 0 || h.Buckets.Former != nil {
		return h.Buckets, false
	}
	next := spread(owners, up)
	if slices.Equal(next, owners) {
		return h.Buckets, false
	}
	return Buckets{Owners: next, Former: owners, Since: revision, Floor: h.Buckets.Floor, Lost: h.Buckets.Lost}, true
}

// WithBucketsSpread starts such a move.
func (l *Layout) WithBucketsSpread() *Layout {
	buckets, uneven := l.spreading(l.Revision + 1)
	if !uneven {
		return l
	}
	return l.amend(func(d draft) { d.Buckets = buckets })
}

// WithBucketsMoved ends the move that began at a revision. The new owners have checked every commit above floor.
func (l *Layout) WithBucketsMoved(since Revision, floor mvcc.Timestamp) *Layout {
	if l.Buckets.Since != since || l.Buckets.Former == nil {
		return l
	}
	return l.amend(func(d draft) { d.Buckets.Former, d.Buckets.Floor = nil, max(d.Buckets.Floor, floor) })
}

package migrate

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

// This file has the rule that keeps a move from losing a write. See the package comment.

// Recipients yields the nodes that must get a committed write to a partition: its
// copies and, during a move, the destination. That is the move's dual write.
func Recipients(p *layout.Partition) iter.Seq[layout.NodeID] {
	return func(yield func(layout.NodeID) bool) {
		if !yield(p.Owner) || p.Destination != 0 && !yield(p.Destination) {
			return
		}
		for _, replica := range p.Replicas {
			if !yield(replica) {
				return
			}
		}
	}
}

var errRoutedBeforeMove = fmt.Errorf("the partition has started to move: %w", errs.ErrRedirect)

// CheckRouting refuses a write that was routed by a layout from before the partition's
// last move, since its sender may have left the destination out. The sender routes it again.
func CheckRouting(p *layout.Partition, routedBy layout.Revision) error {
	if routedBy < p.MoveRevision {
		return errRoutedBeforeMove
	}
	return nil
}

// CouldMiss reports whether a move could miss a large commit whose run was sent to the nodes that had a table at a
// revision. A move copies no runs, so such a commit is applied as ordinary writes instead.
func CouldMiss(t *layout.Table, sentAt layout.Revision) bool {
	return slices.ContainsFunc(t.Partitions, func(p layout.Partition) bool { return p.Destination != 0 || CheckRouting(&p, sentAt) != nil })
}

// Buffers holds the writes to each partition that is moving to this node and whose tree has yet
// to be installed, by the revision of its move. The map is immutable once shared.
type Buffers map[layout.Revision]*lsmcache.Cache

// Follow returns the buffers that a node needs under a layout, which include those of b that are still needed.
// A buffer thus exists before any write that was routed by that layout can be applied.
func (b Buffers) Follow(l *layout.Layout, self layout.NodeID, installed func(schema.TableID, *layout.Partition) bool) Buffers {
	next := Buffers{}
	for t := range l.Unsorted() {
		for i := range t.Partitions {
			if p := &t.Partitions[i]; p.Destination == self && !installed(t.ID, p) {
				next[p.MoveRevision] = cmp.Or(b[p.MoveRevision], new(lsmcache.Cache))
			}
		}
	}
	return next
}

// For returns the buffer that takes a node's writes to a partition, or nil if those go to its copy.
func (b Buffers) For(p *layout.Partition, self layout.NodeID) *lsmcache.Cache {
	if p.Destination != self {
		return nil
	}
	return b[p.MoveRevision]
}

// Bytes returns the memory in all the buffers.
func (b Buffers) Bytes() (bytes int64) {
	for _, buffer := range b {
		bytes += buffer.Bytes()
	}
	return bytes
}

// isRepeat reports whether the destination's copy has a write already, since it was both copied and dual-written.
// Only the key and the commit timestamp together identify a version: the copy may have an older or a newer one of the key.
func isRepeat(p *partition.Partition, w mvcc.Write) (bool, error) {
	if w.Range != nil {
		// Applying a range tombstone twice does no harm.
		return false, nil
	}
	if w.Commit <= p.Frozen {
		return true, nil
	}
	return p.Has(w.Key, w.Commit)
}

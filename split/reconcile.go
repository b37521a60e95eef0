package split

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/partition"
)

// Editor changes a node's partitions. Nobody else does so while Reconcile runs.
type Editor interface {
	// FlushTo flushes two neighbours to a timestamp through which both have every commit, and returns them as they then are.
	FlushTo(ctx context.Context, pair []*partition.Partition, complete mvcc.Timestamp) ([]*partition.Partition, error)
	// Replace swaps some partitions for those that build makes of them, in one durable write.
	Replace(ctx context.Context, old []*partition.Partition, build func(*btree.Edit) ([]*partition.Partition, error)) error
}

// Mismatch looks at a node's partitions of a table, in key order. It returns the first one
// that the layout has split, or the first two that it has merged, or nil if all match.
func Mismatch(t *layout.Table, partitions []*partition.Partition) []*partition.Partition {
	for i, p := range partitions {
		switch placed := t.Locate(p.Range.From).Range; {
		case !placed.Covers(p.Range):
			return partitions[i : i+1]
		case i+1 < len(partitions) && placed.Covers(partitions[i+1].Range):
			return partitions[i : i+2]
		}
	}
	return nil
}

// Reconcile mends what Mismatch has returned, by one cut or one join.
func Reconcile(ctx context.Context, editor Editor, t *layout.Table, mismatch []*partition.Partition) error {
	if len(mismatch) == 1 {
		return editor.Replace(ctx, mismatch, func(edit *btree.Edit) ([]*partition.Partition, error) {
			return cut(edit, mismatch[0], t.Locate(mismatch[0].Range.From).Range.To)
		})
	}
	// A tree has one flushed timestamp. The higher of the two was once a snapshot, so both sides have every commit through it.
	pair, err := editor.FlushTo(ctx, mismatch, max(mismatch[0].Frozen, mismatch[1].Frozen))
	if err != nil {
		return err
	}
	return editor.Replace(ctx, pair, func(edit *btree.Edit) ([]*partition.Partition, error) { return join(edit, pair[0], pair[1]) })
}

// cut returns the keys of p below k, and the rest. Each half puts a cache of its own in front of those that they share.
func cut(edit *btree.Edit, p *partition.Partition, k []byte) (_ []*partition.Partition, err error) {
	left, right := p.WithNewCache(), p.WithNewCache()
	left.Range.To, right.Range.From, left.Load, right.Load = k, k, nil, nil
	left.Tree, right.Tree, err = edit.Cut(p.Tree, k)
	return []*partition.Partition{left, right}, err
}

// join makes one partition of two neighbours. They have just been flushed, so neither shares a cache with a third.
func join(edit *btree.Edit, left, right *partition.Partition) ([]*partition.Partition, error) {
	tree, err := edit.Join(left.Tree, right.Tree)
	joined := partition.New(tree, key.Range{From: left.Range.From, To: right.Range.To}, left.Frozen)
	joined.Caches = slices.Concat(joined.Caches, left.Caches, right.Caches)
	return []*partition.Partition{joined}, err
}

package migrate

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/stack"
)

// longestPause bounds the rest after one slow message.
const longestPause = 20 * time.Millisecond

// origin is what a move copies.
type origin struct {
	*stack.Stack
	mark    mvcc.Timestamp
	release func()
}

func (mv *move) pin(ctx context.Context) error {
	s, mark, release, err := mv.store.Pin(ctx, mv.epoch)
	if err == nil {
		mv.pinned = &origin{s, mark, release}
	}
	return err
}

// copy streams the leaves as they are stored, and then the caches.
func (mv *move) copy(ctx context.Context) error {
	from := mv.pinned
	var leaves []btree.Parcel
	size := 0
	err := from.Tree.Export(func(leaf btree.Parcel) error {
		if leaves, size = append(leaves, leaf), size+len(leaf); size < messageBytes {
			return nil
		}
		full := Message{Kind: addLeaves, Leaves: leaves}
		leaves, size = nil, 0
		return mv.sendGently(ctx, full)
	})
	if err != nil {
		return err
	}
	if _, err := mv.send(ctx, Message{Kind: installTree, Leaves: leaves, Horizon: from.Tree.Horizon(), Wholesale: from.Tree.Wholesale(), Mark: from.mark}); err != nil {
		return err
	}
	return inParts(from.Tree.Table().ID, from.Range, from.Caches, func(part mvcc.Writes) error {
		return mv.sendGently(ctx, Message{Kind: addVersions, Versions: part})
	})
}

// sendGently rests for as long as a message took, which leaves half of the time to transactions, unless they need the copy to end.
func (mv *move) sendGently(ctx context.Context, m Message) error {
	start := time.Now()
	receipt, err := mv.send(ctx, m)
	if err == nil && !receipt.Hurry {
		time.Sleep(min(time.Since(start), longestPause))
	}
	return err
}

package migrate

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/partition"
)

// origin is what a move copies.
type origin struct {
	*partition.Partition
	mark    mvcc.Timestamp
	release func()
	// reads is the partition's count when it was pinned, and leaves those that have been read for the copy.
	reads  int64
	leaves int
}

func (mv *move) pin(ctx context.Context) error {
	s, mark, release, err := mv.store.Pin(ctx, mv.epoch)
	if err == nil {
		mv.pinned = &origin{Partition: s, mark: mark, release: release, reads: s.Load.Reads()}
	}
	return err
}

// copy streams the leaves as they are stored, and then the caches. It rests between
// messages while either node has transactions, unless those need the copy to end.
func (mv *move) copy(ctx context.Context) error {
	from := mv.pinned
	var last Receipt
	rest := wait.Pacer(func() bool { return !last.Hurry && (last.Busy || mv.store.Busy()) })
	send := func(m Message) (err error) {
		last, err = mv.send(ctx, m)
		rest()
		return err
	}
	if err := from.stream(ctx, func(leaves encodedLeaves) error { return send(Message{Kind: addLeaves, Leaves: leaves}) }); err != nil {
		return err
	}
	if err := send(Message{Kind: installTree, GCWatermark: from.Tree.GCWatermark(), RangeChanges: from.Tree.RangeChanges(), Flushed: from.mark}); err != nil {
		return err
	}
	return inParts(from.Tree.Table().ID, from.Range, from.Caches, func(part mvcc.Writes) error {
		return send(Message{Kind: addVersions, Versions: part})
	})
}

// stream calls send with a message's worth of leaves at a time, and reads the next meanwhile.
func (o *origin) stream(ctx context.Context, send func(encodedLeaves) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	full := make(chan encodedLeaves)
	var reader errgroup.Group
	reader.Go(func() (err error) {
		defer close(full)
		defer errs.Recover(&err)
		return o.read(ctx, full)
	})
	for leaves := range full {
		if err := send(leaves); err != nil {
			cancel()
			_ = reader.Wait()
			return err
		}
	}
	return reader.Wait()
}

// read fills two buffers by turns. Once one has been taken, the other has been sent.
func (o *origin) read(ctx context.Context, full chan<- encodedLeaves) error {
	var filling, sent encodedLeaves
	hand := func() error {
		select {
		case full <- filling:
			filling, sent = sent[:0], filling
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	err := o.Tree.Export(func(leaf btree.EncodedLeaf) error {
		if filling, o.leaves = codec.AppendBytes(filling, leaf), o.leaves+1; len(filling) < messageBytes {
			return nil
		}
		return hand()
	})
	if err == nil && len(filling) > 0 {
		err = hand()
	}
	return err
}

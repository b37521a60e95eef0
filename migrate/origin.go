package migrate

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/partition"
)

// pinned is the origin's partition as a move copies it.
type pinned struct {
	*partition.Partition
	unpin func()
	// readsBefore is the partition's count of reads when it was pinned.
	readsBefore int64
	leavesSent  int
}

func (mv *move) pin(ctx context.Context) error {
	p, unpin, err := mv.store.Pin(ctx, mv.revision)
	if err != nil {
		return err
	}
	mv.pinned = &pinned{Partition: p, unpin: unpin, readsBefore: p.Load.Reads()}
	return nil
}

// copy streams the leaves as they are stored, and then the caches. It pauses between messages
// while either node has transactions, unless the buffer is filling up, which would soon stall their writes.
func (mv *move) copy(ctx context.Context) error {
	from := mv.pinned
	var last Receipt
	pause := wait.Pacer(func() bool { return !last.Hurry && (last.Busy || mv.store.Busy()) })
	send := func(m Message) (err error) {
		last, err = mv.send(ctx, m)
		pause()
		return err
	}
	if err := from.stream(ctx, func(leaves encodedLeaves) error { return send(Message{Kind: addLeaves, Leaves: leaves}) }); err != nil {
		return err
	}
	if err := send(Message{Kind: installTree, GCWatermark: from.Tree.GCWatermark(), RangeChanges: from.Tree.RangeChanges(), Flushed: from.Flushed}); err != nil {
		return err
	}
	return inParts(from.Table().ID, from.Range, append(slices.Clip(from.Caches), from.Adds), func(part mvcc.Writes) error {
		return send(Message{Kind: addVersions, Versions: part})
	})
}

// stream calls send with a message's worth of leaves at a time, and reads the next meanwhile.
func (p *pinned) stream(ctx context.Context, send func(encodedLeaves) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	full := make(chan encodedLeaves)
	var reader errgroup.Group
	reader.Go(func() (err error) {
		defer close(full)
		defer errs.Recover(&err)
		return p.read(ctx, full)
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

// read fills two buffers by turns. When the sender takes one, it has finished with the other.
func (p *pinned) read(ctx context.Context, full chan<- encodedLeaves) error {
	var filling, sent encodedLeaves
	handOver := func() error {
		select {
		case full <- filling:
			filling, sent = sent[:0], filling
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	err := p.Tree.Export(func(leaf btree.EncodedLeaf) error {
		if filling, p.leavesSent = codec.AppendBytes(filling, leaf), p.leavesSent+1; len(filling) < messageBytes {
			return nil
		}
		return handOver()
	})
	if err == nil && len(filling) > 0 {
		err = handOver()
	}
	return err
}

package node

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn"
)

// compareCopies returns a errs.ErrCorrupt for each partition whose copies give a transaction different rows.
func (n *Node) compareCopies(ctx context.Context, tx *txn.Txn) (differences error) {
	snapshot, err := tx.Snapshot()
	if err != nil {
		return err
	}
	for _, t := range n.config.Layouts.Current().Tables() {
		d, err := tx.Definition(t.ID)
		for rest, more := (key.Range{}), true; more && err == nil; {
			err = n.manager.Route(ctx, 0, func(l *layout.Layout) error {
				t := l.Table(t.ID)
				if t == nil {
					return errs.ErrNoTable
				}
				p := *t.Locate(rest.From)
				p.Range = p.Range.Intersect(rest)
				read := store.Read{Table: t.ID, View: layout.View{Snapshot: snapshot, Revision: l.Revision}, Generation: d.Generation}
				difference, err := n.compare(ctx, l, read, p)
				if err == nil && difference != "" {
					differences = errors.Join(differences, fmt.Errorf("%w: table %q: the copies of partition %d differ: %s", errs.ErrCorrupt, l.Title(t), p.ID, difference))
				}
				if err == nil {
					rest, more = rest.Beyond(p.Range, false)
				}
				return err
			})
		}
		if errors.Is(err, errors.ErrUnsupported) {
			n.config.Logger.Warn("the copies of partitions are not compared while a node runs an earlier release")
			break
		}
		if err != nil && !errors.Is(err, errs.ErrNoTable) {
			return errors.Join(differences, err)
		}
	}
	return differences
}

// compare says how the first replica that differs from the owner does so, if one does.
func (n *Node) compare(ctx context.Context, l *layout.Layout, read store.Read, p layout.Partition) (difference string, _ error) {
	copies := l.OnlyUp(p.Copies())
	if len(copies) < 2 {
		return "", nil
	}
	digests := make([]store.Digest, len(copies))
	var calls errgroup.Group
	for i, id := range copies {
		calls.Go(func() (err error) {
			defer errs.Recover(&err)
			digests[i], err = n.peer(id).Digest(ctx, read, p.Range)
			return err
		})
	}
	if err := calls.Wait(); err != nil {
		return "", err
	}
	for i, digest := range digests {
		if digest != digests[0] {
			return fmt.Sprintf("node %s has %d rows with the hash %016x, and node %s has %d with %016x",
				l.Address(copies[0]), digests[0].Rows, digests[0].Sum, l.Address(copies[i]), digest.Rows, digest.Sum), nil
		}
	}
	return "", nil
}

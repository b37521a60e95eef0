package node

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn"
)

// checker checks every node's store, compares the copies of each partition, and compares each index with its table.
type checker struct{ *env }

// Check implements backend.DB.
func (c checker) Check(ctx context.Context) (total backend.Checked, failures error) {
	l, err := c.manager.Router.NewestLayout(ctx)
	if err != nil {
		return total, err
	}
	copies := l.CopyCounts()
	for _, member := range l.Nodes {
		if member.Down {
			if copies[member.ID] > 0 {
				failures = errors.Join(failures, fmt.Errorf("%w, so its partitions were not checked", l.CheckUp(member.ID)))
			}
			continue
		}
		checked, err := c.peer(member.ID).Check(ctx)
		if err != nil && len(l.Nodes) > 1 {
			err = fmt.Errorf("node %s: %w", member.Address, notRetried(err))
		}
		total.Partitions, total.Leaves, total.Bytes = total.Partitions+checked.Partitions, total.Leaves+checked.Leaves, total.Bytes+checked.Bytes
		failures = errors.Join(failures, err)
	}
	if failures == nil {
		_, failures = c.manager.Do(ctx, 0, func(tx *txn.Txn) error { return errors.Join(c.compareCopies(ctx, tx), txn.CheckIndexes(tx)) })
	}
	return total, failures
}

// compareCopies returns an errs.ErrCorrupt for each partition whose copies give a transaction different rows.
func (c checker) compareCopies(ctx context.Context, tx *txn.Txn) (differences error) {
	for _, t := range c.config.Layouts.Current().Tables() {
		found, err := c.compareTable(ctx, tx, t.ID)
		if differences = errors.Join(differences, found); err != nil && !errors.Is(err, errs.ErrNoTable) {
			return errors.Join(differences, err)
		}
	}
	return differences
}

// compareTable goes through a table by key, since its partitions may change meanwhile.
func (c checker) compareTable(ctx context.Context, tx *txn.Txn, id schema.TableID) (differences, err error) {
	snapshot, err := tx.Snapshot()
	if err != nil {
		return nil, err
	}
	d, err := tx.Definition(id)
	for rest, more := (key.Range{}), true; more && err == nil; {
		err = c.manager.Router.Route(ctx, 0, func(l *layout.Layout) error {
			t := l.Table(id)
			if t == nil {
				return errs.ErrNoTable
			}
			p := *t.Locate(rest.From)
			p.Range = p.Range.Intersect(rest)
			read := store.Read{Table: id, View: layout.View{Snapshot: snapshot, Revision: l.Revision}, Generation: d.Generation}
			difference, err := c.compare(ctx, l, read, p)
			if err != nil {
				return err
			}
			if rest, more = rest.Beyond(p.Range, false); difference != "" {
				differences = errors.Join(differences, fmt.Errorf("%w: table %q: the copies of partition %d differ: %s", errs.ErrCorrupt, l.Title(t), p.ID, difference))
			}
			return nil
		})
	}
	return differences, err
}

// compare describes the first replica of p that differs from the owner, or returns an empty string.
func (c checker) compare(ctx context.Context, l *layout.Layout, read store.Read, p layout.Partition) (difference string, _ error) {
	copies := l.OnlyUp(p.Copies())
	if len(copies) < 2 {
		return "", nil
	}
	digests := make([]store.Digest, len(copies))
	var calls errgroup.Group
	for i, id := range copies {
		calls.Go(func() (err error) {
			defer errs.Recover(&err)
			digests[i], err = c.peer(id).Digest(ctx, read, p.Range)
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

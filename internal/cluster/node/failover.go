package node

import (
	"context"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/internal/store"
)

var errNoOtherCopy = errors.New("none is on a node that is up")

// failover is the store of a served node. A read that meets a damaged block takes those rows
// from another copy, which is right because every copy that is up has all commits through any snapshot.
type failover struct {
	*store.Store
	env *env
}

func (f *failover) applies(read store.Read) bool {
	return !read.AnyCopy && f.env.config.Layouts.Current().Copies() > 1
}

func (f *failover) Get(ctx context.Context, read store.Read, k []byte) (row.Ref, error) {
	found, damage := f.Store.Get(ctx, read, k)
	if damage == nil || !block.IsDamage(damage) || !f.applies(read) {
		return found, damage
	}
	locate := func(t *layout.Table) layout.Partition { return *t.Locate(k) }
	err := f.tryOtherCopies(ctx, read, locate, func(other Peer, read store.Read, _ *layout.Table, _ layout.Partition) (err error) {
		found, err = other.Get(ctx, read, k)
		return err
	})
	return found, partition.Unreadable(damage, err)
}

func (f *failover) Scan(ctx context.Context, scan store.Scan) (vector.Stream, error) {
	if f.applies(scan.Read) {
		scan.Fallback = f.fallback(ctx, scan)
	}
	return f.Store.Scan(ctx, scan)
}

// fallback returns a function that reads a part of a scan from another copy, as plain rows.
func (f *failover) fallback(ctx context.Context, scan store.Scan) partition.Fallback {
	scan.Fragment, scan.Stored, scan.Limit = nil, false, 0
	return func(keys key.Range) (rows vector.Stream, covered key.Range, err error) {
		first := func(t *layout.Table) layout.Partition {
			overlapping := t.Overlapping(keys)
			if scan.Reverse {
				return overlapping[len(overlapping)-1]
			}
			return overlapping[0]
		}
		err = f.tryOtherCopies(ctx, scan.Read, first, func(other Peer, read store.Read, t *layout.Table, placed layout.Partition) error {
			d, err := t.DefinitionOf(read.Generation)
			if err != nil {
				return err
			}
			piece := scan
			if piece.Excerpt, covered, err = scan.Private.Excerpt(scan.Table, keys.Intersect(placed.Range), scan.Reverse); err != nil {
				return err
			}
			piece.Read, piece.Range, piece.Only, piece.Columns = read, covered, scan.Only.Meeting(covered), d.Columns
			if len(scan.Only) > 0 && len(piece.Only) == 0 {
				rows = new(vector.Batches)
				return nil
			}
			rows, err = other.Scan(ctx, piece)
			return err
		})
		return rows, covered, err
	}
}

// tryOtherCopies calls try with the other nodes that have a partition, until one succeeds. It follows partitions that move meanwhile.
func (f *failover) tryOtherCopies(ctx context.Context, read store.Read,
	locate func(*layout.Table) layout.Partition, try func(Peer, store.Read, *layout.Table, layout.Partition) error,
) error {
	read.AnyCopy = true
	for l := f.env.config.Layouts.Current(); ; {
		t := l.Table(read.Table)
		if t == nil {
			return errs.ErrNoTable
		}
		placed, err := locate(t), errNoOtherCopy
		read.View.Revision = l.Revision
		for _, id := range l.OnlyUp(placed.Copies()) {
			if id == f.env.config.ID {
				continue
			}
			if err = try(f.env.peer(id), read, t, placed); err == nil {
				return nil
			}
		}
		newest, _ := f.env.config.Layouts.Refresh(ctx)
		if newest == nil || newest == l {
			return err
		}
		l = newest
	}
}

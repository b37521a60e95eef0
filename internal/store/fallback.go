package store

import (
	"context"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/partition"
)

// A read that meets a damaged block takes those rows from another copy. Every copy that is up has all commits through a snapshot.

var errNoOtherCopy = errors.New("none is on a node that is up")

// otherCopies calls try with the other nodes that have a key, until one succeeds. It follows partitions that move meanwhile.
func (s *Store) otherCopies(ctx context.Context, read Read, locate func(*layout.Table) layout.Partition, try func(StoreClient, Read, layout.Partition) error) error {
	read.AnyCopy = true
	for l := s.layouts.Current(); ; {
		t := l.Table(read.Table)
		if t == nil {
			return errs.ErrNoTable
		}
		placed, err := locate(t), errNoOtherCopy
		read.View.Revision = l.Revision
		for _, id := range l.OnlyUp(placed.Copies()) {
			if id == s.id {
				continue
			}
			if err = try(s.sites(id), read, placed); err == nil {
				return nil
			}
		}
		newest, _ := s.layouts.Refresh(ctx)
		if newest == nil || newest == l {
			return err
		}
		l = newest
	}
}

func (s *Store) getElsewhere(ctx context.Context, read Read, k []byte) (found row.Ref, err error) {
	err = s.otherCopies(ctx, read, func(t *layout.Table) layout.Partition { return *t.Locate(k) }, func(site StoreClient, read Read, _ layout.Partition) error {
		found, err = site.Get(ctx, read, k)
		return err
	})
	return found, err
}

// fallback returns that of a scan under a definition.
func (s *Store) fallback(ctx context.Context, scan Scan, d *layout.Definition) partition.Fallback {
	scan.Query, scan.Stored, scan.Limit, scan.Columns = nil, false, 0, d.Columns
	return func(keys key.Range) (rows vector.Stream, covered key.Range, err error) {
		first := func(t *layout.Table) layout.Partition {
			overlapping := t.Overlapping(keys)
			if scan.Reverse {
				return overlapping[len(overlapping)-1]
			}
			return overlapping[0]
		}
		err = s.otherCopies(ctx, scan.Read, first, func(site StoreClient, read Read, placed layout.Partition) error {
			piece := scan
			if piece.Excerpt, covered, err = scan.Private.Excerpt(scan.Table, keys.Intersect(placed.Range), scan.Reverse); err != nil {
				return err
			}
			piece.Read, piece.Range, piece.Only = read, covered, scan.Only.Meeting(covered)
			if len(scan.Only) > 0 && len(piece.Only) == 0 {
				rows = new(vector.Batches)
				return nil
			}
			rows, err = site.Scan(ctx, piece)
			return err
		})
		return rows, covered, err
	}
}

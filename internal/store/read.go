package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/partition"
)

var errElsewhere = fmt.Errorf("the keys are on another node: %w", errs.ErrRedirect)

// serving returns a state that has recovered, and has reached a revision.
func (s *Store) serving(ctx context.Context, revision layout.Revision) (*state, error) {
	if st := s.state.Load(); !st.recovering && st.layout.Revision >= revision {
		return st, nil
	}
	if _, err := s.layouts.Reach(ctx, revision); err != nil {
		return nil, err
	}
	return s.await(ctx, func(st *state) bool { return !st.recovering })
}

// Get implements Site. It takes no lock and pins nothing.
func (s *Store) Get(ctx context.Context, read Read, k []byte) (row.Ref, error) {
	for admitted := false; ; {
		st, err := s.serving(ctx, read.View.Revision)
		if err != nil {
			return row.Ref{}, err
		}
		t := st.layout.Table(read.Table)
		if t == nil || t.OwnerOf(k) != s.id && (!read.AnyCopy || !t.Locate(k).HeldBy(s.id)) {
			return row.Ref{}, errElsewhere
		}
		p, err := st.find(t, k)
		if err != nil {
			return row.Ref{}, err
		}
		d, err := t.DefinitionOf(read.Generation)
		if err != nil {
			return row.Ref{}, err
		}
		if pass := s.passOf(ctx); pass != nil && !admitted {
			if bytes := st.readable(p).GetBytes(k, read.View.Snapshot); bytes > admission.LargeBytes {
				if err := pass.Need(ctx, bytes); err != nil {
					return row.Ref{}, err
				}
				// The state may be old after the wait.
				admitted = true
				continue
			}
		}
		p.Load.Read(k)
		found, err := st.readable(p).Get(k, read.View.Snapshot)
		if err != nil && block.IsDamage(err) && st.layout.Copies() > 1 && !read.AnyCopy {
			found, cause := s.getElsewhere(ctx, read, k)
			return found, partition.Unreadable(err, cause)
		}
		// A flush has overtaken the read, and the new tree has the same rows.
		if err == nil || !errors.Is(err, block.ErrGone) && !errors.Is(err, sortedrun.ErrGone) || s.state.Load() == st {
			return d.Of(found), err
		}
	}
}

// Scan implements Site. The stream keeps its roots through flushes, splits and moves.
func (s *Store) Scan(ctx context.Context, scan Scan) (vector.Stream, error) {
	if _, err := s.serving(ctx, scan.View.Revision); err != nil {
		return nil, err
	}
	if scan.Stored && !s.settings.ReadOnly {
		// Leaves can be used again by the next backup. If the flush fails, a backup is wanted all the more.
		_ = s.Flush(ctx)
	}
	pin := s.blocks.Pin()
	var space [2]*partition.Partition
	st := s.state.Load()
	stacks, d, err := s.selected(space[:0], st, &scan)
	if err != nil {
		pin.Release()
		return nil, err
	}
	selection := partition.Selection{
		View: &d.View, Range: scan.Range, Only: scan.Only, Reverse: scan.Reverse,
		Snapshot: scan.View.Snapshot, Private: scan.Private, NoPruning: s.settings.NoPruning, Admit: s.admitter(ctx),
	}
	if st.layout.Copies() > 1 && !scan.AnyCopy {
		selection.Fallback = s.fallback(ctx, scan, d)
	}
	source := partition.NewSource(stacks, selection, pin)
	switch {
	case scan.Stored:
		return source.Export(), nil
	case scan.Query != nil:
		return scan.Query.Plan.Partial(ctx, s.scratch, source), nil
	default:
		return source.Scan(scan.Limit), nil
	}
}

// selected returns what a scan reads, and under which schema.
func (s *Store) selected(dst []*partition.Partition, st *state, scan *Scan) (stacks []*partition.Partition, d *layout.Definition, err error) {
	stacks, err = s.stacks(dst, st, scan.Read, scan.Range)
	for i := 0; err == nil && i < len(stacks); i++ {
		err = stacks[i].Tree.CheckSnapshot(scan.View.Snapshot)
	}
	if err == nil {
		d, err = st.layout.Table(scan.Table).DefinitionOf(scan.Generation)
	}
	return stacks, d, err
}

// Estimate implements Site.
func (s *Store) Estimate(ctx context.Context, read Read, keys key.Range) (rows int64, _ error) {
	if _, err := s.serving(ctx, read.View.Revision); err != nil {
		return 0, err
	}
	pin := s.blocks.Pin()
	defer pin.Release()
	stacks, err := s.stacks(nil, s.state.Load(), read, keys)
	for i := 0; err == nil && i < len(stacks); i++ {
		var some int64
		if some, err = stacks[i].RowsIn(keys); block.IsDamage(err) {
			some, err = stacks[i].Tree.Rows(), nil
		}
		rows += some
	}
	return rows, err
}

// stacks appends the copies of a key range, all of which this node must own, or for a read of any copy hold.
func (s *Store) stacks(stacks []*partition.Partition, st *state, read Read, r key.Range) ([]*partition.Partition, error) {
	t := st.layout.Table(read.Table)
	if t == nil || r.Empty() {
		return nil, errElsewhere
	}
	if read.AnyCopy {
		if slices.ContainsFunc(t.Overlapping(r), func(placed layout.Partition) bool { return !placed.HeldBy(s.id) }) {
			return nil, errElsewhere
		}
	} else if piece, owner := t.FirstPiece(r, false); owner != s.id || !piece.Equal(r) {
		return nil, errElsewhere
	}
	return st.copies(stacks, t, r)
}

// copies is stacks for a range that the node may also have as a replica.
func (st *state) copies(stacks []*partition.Partition, t *layout.Table, r key.Range) ([]*partition.Partition, error) {
	for from := r.From; ; {
		p, err := st.find(t, from)
		if err != nil {
			return nil, err
		}
		if stacks, from = append(stacks, st.readable(p)), p.Range.To; len(from) == 0 || !r.EndsAfter(from) {
			return stacks, nil
		}
	}
}

// Size is an estimate.
type Size struct {
	Rows  int64 `cbor:"1,keyasint,omitempty"`
	Bytes int64 `cbor:"2,keyasint,omitempty"`
}

// Sizes implements node.Owner.
func (s *Store) Sizes(ctx context.Context, revision layout.Revision, table schema.TableID) (map[layout.PartitionID]Size, error) {
	if err := s.absorbed(ctx); err != nil {
		return nil, err
	}
	st, err := s.serving(ctx, revision)
	if err == nil && len(s.misfit(st, st.tables[table])) > 0 {
		st, err = s.conformed(ctx)
	}
	if err != nil {
		return nil, err
	}
	t := st.layout.Table(table)
	if t == nil || st.layout.Revision != revision {
		return nil, errElsewhere
	}
	sizes := map[layout.PartitionID]Size{}
	for _, p := range st.tables[table] {
		rows, bytes := p.Size()
		sizes[t.Locate(p.Range.From).ID] = Size{Rows: rows, Bytes: bytes}
	}
	return sizes, nil
}

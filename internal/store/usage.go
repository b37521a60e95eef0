package store

import (
	"context"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/split"
)

// CachedBytes returns the memory in the write caches and in the page cache.
func (s *Store) CachedBytes() (writes, pages int64) {
	return s.set.cached.Load(), s.forest.CachedBytes()
}

// BytesRead returns what has been read from the segments so far.
func (s *Store) BytesRead() int64 { return s.blocks.BytesRead() }

// Copies measures the node's partitions. It waits for nothing, and so leaves out a partition whose tree has yet to follow the layout.
func (s *Store) Copies(now time.Time) map[layout.PartitionID]backend.CopyUsage {
	st, copies := s.set.load(), map[layout.PartitionID]backend.CopyUsage{}
	for p := range st.all {
		if st.obsolete(p) {
			continue
		}
		if placed := st.layout.Table(p.Table().ID).Locate(p.Range.From); placed.Range.Equal(p.Range) && placed.HeldBy(st.self) {
			rows, bytes := p.Size()
			copies[placed.ID] = backend.CopyUsage{Load: p.Load.Reading(now, placed.Owner == st.self), Rows: rows, Bytes: bytes}
		}
	}
	return copies
}

// Size is an estimate of a partition.
type Size struct {
	Rows  int64 `cbor:"1,keyasint,omitempty"`
	Bytes int64 `cbor:"2,keyasint,omitempty"`
}

// Sizes estimates the node's partitions of a table. It gives errs.ErrRedirect if the layout is newer than revision.
func (s *Store) Sizes(ctx context.Context, revision layout.Revision, table schema.TableID) (map[layout.PartitionID]Size, error) {
	if err := s.set.awaitStaged(ctx); err != nil {
		return nil, err
	}
	st, err := s.set.serving(ctx, revision)
	if err != nil {
		return nil, err
	}
	if t := st.layout.Table(table); t != nil && split.Mismatch(t, slices.DeleteFunc(slices.Clone(st.tables[table]), st.obsolete)) != nil {
		if st, err = s.reconciler.reconcile(ctx); err != nil {
			return nil, err
		}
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

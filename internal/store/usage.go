package store

import (
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// CachedBytes returns the memory in the write caches and in the page cache.
func (s *Store) CachedBytes() (writes, pages int64) { return s.cached.Load(), s.forest.CachedBytes() }

// BytesRead returns what has been read from the segments so far.
func (s *Store) BytesRead() int64 { return s.blocks.BytesRead() }

// Copies measures the node's partitions. It waits for nothing, and so leaves out one whose tree has yet to follow the layout.
func (s *Store) Copies(now time.Time) map[layout.PartitionID]backend.CopyUsage {
	st, copies := s.state.Load(), map[layout.PartitionID]backend.CopyUsage{}
	for _, p := range st.all(func(p *replica) bool { return !s.unwanted(st, p) }) {
		if placed := st.layout.Table(p.table().ID).Locate(p.Range.From); placed.Range.Equal(p.Range) && placed.HeldBy(s.id) {
			rows, bytes := p.Size()
			copies[placed.ID] = backend.CopyUsage{Load: p.Load.Reading(now, placed.Owner == s.id), Rows: rows, Bytes: bytes}
		}
	}
	return copies
}

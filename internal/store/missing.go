package store

import (
	"bytes"
	"context"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Only an older copy of a directory lacks a partition that the layout gives to its node, and only an older layout lacks a table that was never dropped.

// missing returns those of some keys that no tree has.
func (st *state) missing(table schema.TableID, keys key.Range) (gaps []key.Range) {
	for _, p := range st.from(table, keys.From) {
		if !p.Range.Overlaps(keys) {
			break
		}
		if bytes.Compare(keys.From, p.Range.From) < 0 {
			gaps = append(gaps, key.Range{From: keys.From, To: p.Range.From})
		}
		var more bool
		if keys, more = keys.Beyond(p.Range, false); !more {
			return gaps
		}
	}
	return append(gaps, keys)
}

// Has reports whether the store has trees for all of some keys, which have been flushed at some time.
func (s *Store) Has(table schema.TableID, keys key.Range) bool {
	st := s.state.Load()
	return len(st.missing(table, keys)) == 0 && st.from(table, keys.From)[0].flushed > 0
}

// FillMissing gives the keys that the node should have, and lacks, empty trees.
func (s *Store) FillMissing(ctx context.Context) error {
	return s.maintain(ctx, func(ctx context.Context) error {
		var empty []*replica
		st := s.state.Load()
		for t := range st.layout.Unsorted() {
			for _, placed := range t.Partitions {
				if !placed.HeldBy(s.id) {
					continue
				}
				for _, keys := range st.missing(t.ID, placed.Range) {
					empty = append(empty, newPartition(s.forest.Empty(t.Format), keys, 0, 0))
				}
			}
		}
		if len(empty) == 0 {
			return nil
		}
		return s.rebuild(ctx, nil, func(*btree.Edit) ([]*replica, error) { return empty, nil })
	})
}

// Unlisted names the tables of which the store has trees, and which the layout lacks.
func (s *Store) Unlisted() (names []string) {
	st := s.state.Load()
	for id, partitions := range st.tables {
		if st.layout.Table(id) == nil {
			names = append(names, partitions[0].table().Name)
		}
	}
	return names
}

package store

import (
	"bytes"
	"context"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/partition"
)

// This file is for a node that starts from an older copy of its directory. Only such a node can lack
// a partition that the layout gives to it, or find a layout that lacks a table that was never dropped.

// missing returns the parts of a key range that no tree has.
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

// Has reports whether the store has trees for all of some keys, and has ever flushed the first of them.
func (s *Store) Has(table schema.TableID, keys key.Range) bool {
	st := s.set.load()
	return len(st.missing(table, keys)) == 0 && st.from(table, keys.From)[0].Flushed > 0
}

// FillMissing makes empty trees for the keys that the node should have and lacks.
func (s *Store) FillMissing(ctx context.Context) error {
	return s.editor.inTurn(ctx, func(ctx context.Context) error {
		var empty []*partition.Partition
		st := s.set.load()
		for t := range st.layout.Unsorted() {
			for _, placed := range t.Partitions {
				if !placed.HeldBy(st.self) {
					continue
				}
				for _, keys := range st.missing(t.ID, placed.Range) {
					empty = append(empty, partition.New(s.forest.Empty(t.Format), keys, 0))
				}
			}
		}
		if len(empty) == 0 {
			return nil
		}
		return s.editor.replace(ctx, nil, func(*btree.Edit) ([]*partition.Partition, error) { return empty, nil })
	})
}

// Unlisted names the tables of which the store has trees, and which the layout lacks.
func (s *Store) Unlisted() (names []string) {
	st := s.set.load()
	for id, partitions := range st.tables {
		if st.layout.Table(id) == nil {
			names = append(names, partitions[0].Table().Name)
		}
	}
	return names
}

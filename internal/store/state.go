package store

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/lsmcache"
)

// replica is this node's copy of a key range. It is immutable, but for its first cache.
// Its bounds follow the layout's after a moment; reads and writes go by key and don't mind.
type replica struct {
	partition.Partition
	// mark is the timestamp through which everything had arrived when the caches
	// last froze. What comes at or below it is a repeat. flushed is the same for the tree alone.
	mark, flushed mvcc.Timestamp
	// epoch is that of the move that brought the copy here, if one did.
	epoch layout.Revision
	// arriving holds the mark still while that move catches up.
	arriving bool
}

func newPartition(tree *btree.Tree, r key.Range, mark mvcc.Timestamp, epoch layout.Revision) *replica {
	return &replica{Partition: partition.Partition{Range: r, Tree: tree, Caches: []*lsmcache.Cache{{}}}, mark: mark, flushed: mark, epoch: epoch}
}

func (p *replica) table() *row.Format { return p.Tree.Table() }

func (p *replica) hasCached() bool { return p.Oldest() != mvcc.Latest }

func (p *replica) withTree(tree *btree.Tree) *replica {
	changed := *p
	changed.Tree = tree
	return &changed
}

func records(partitions []*replica) []catalog.Partition {
	list := make([]catalog.Partition, len(partitions))
	for i, p := range partitions {
		list[i] = catalog.Partition{Schema: p.table().Table, Range: p.Range, Tree: p.Tree.Encode(), Flushed: p.flushed, MoveRevision: p.epoch, RangeChanges: p.Tree.RangeChanges()}
	}
	return list
}

// state is everything that a read needs, at one moment. It is immutable once stored.
type state struct {
	layout *layout.Layout
	// tables has each table's partitions in key order.
	tables map[schema.TableID][]*replica
	// buffers holds the writes to each partition that is on its way here, by the epoch of its move.
	buffers map[layout.Revision]*lsmcache.Cache
	// staged is the large commits that the caches have yet to take in, in the order in which they came.
	staged []partition.StagedCommit
	// edits counts the changes of trees.
	edits uint64
	// replayed is the admission before which the store has replayed everything, if it has. Unless that is the layout's, it is recovering.
	replayed   *layout.Revision
	recovering bool
	// flushErr is why the last flush failed, if it did, and absorbErr the same for a read of a staged commit.
	flushErr, absorbErr error
	replaced            chan struct{}
}

func (s *Store) firstState(records []catalog.Partition) (*state, error) {
	st := &state{layout: layout.New(), tables: map[schema.TableID][]*replica{}, recovering: true, replaced: make(chan struct{})}
	var format *row.Format
	for _, r := range records {
		if format == nil || format.ID != r.Schema.ID || format.Version != r.Schema.Version {
			format = row.NewFormat(r.Schema)
		}
		tree, err := s.forest.Decode(format, r.Tree)
		if err != nil {
			return nil, fmt.Errorf("%w: the catalog's root for table %q: %w", errs.ErrCorrupt, format.Name, err)
		}
		st.tables[format.ID] = append(st.tables[format.ID], newPartition(tree.WithRangeChanges(r.RangeChanges), r.Range, r.Flushed, r.MoveRevision))
	}
	return st, nil
}

// all returns the partitions that keep accepts, or every one if it is nil.
func (st *state) all(keep func(*replica) bool) (kept []*replica) {
	for _, partitions := range st.tables {
		for _, p := range partitions {
			if keep == nil || keep(p) {
				kept = append(kept, p)
			}
		}
	}
	return kept
}

// from returns the partitions of a table from the one that has k, or would be next after it.
func (st *state) from(table schema.TableID, k []byte) []*replica {
	partitions := st.tables[table]
	return partitions[sort.Search(len(partitions), func(i int) bool { return partitions[i].Range.EndsAfter(k) }):]
}

// find returns the copy of a key that the layout gives to this node.
func (st *state) find(t *layout.Table, k []byte) (*replica, error) {
	if partitions := st.from(t.ID, k); len(partitions) > 0 && bytes.Compare(partitions[0].Range.From, k) <= 0 {
		return partitions[0], nil
	}
	return nil, fmt.Errorf("%w: table %q: this node owns partition %d, and its catalog has no copy of it", errs.ErrCorrupt, t.Name, t.Locate(k).ID)
}

// newest returns a partition's tree under the schema that the layout has, which can read all that its caches have so far.
func (st *state) newest(p *replica) *btree.Tree {
	if t := st.layout.Table(p.table().ID); t != nil {
		return p.Tree.WithFormat(t.Format)
	}
	return p.Tree
}

// replace swaps some partitions for others.
func (st *state) replace(removed, added []*replica) {
	changed := map[schema.TableID][]*replica{}
	gone := map[*replica]bool{}
	for _, p := range removed {
		gone[p], changed[p.table().ID] = true, nil
	}
	for _, p := range added {
		changed[p.table().ID] = append(changed[p.table().ID], p)
	}
	st.tables = maps.Clone(st.tables)
	for id, partitions := range changed {
		partitions = append(partitions, slices.DeleteFunc(slices.Clone(st.tables[id]), func(p *replica) bool { return gone[p] })...)
		slices.SortFunc(partitions, func(a, b *replica) int { return bytes.Compare(a.Range.From, b.Range.From) })
		if st.tables[id] = partitions; len(partitions) == 0 {
			delete(st.tables, id)
		}
	}
}

// update stores a changed copy of the state, at a moment when no write is half applied.
func (s *Store) update(change func(*state)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.state.Load()
	next := *old
	next.replaced = make(chan struct{})
	change(&next)
	var cached int64
	// Splits leave caches that many partitions share.
	counted := map[*lsmcache.Cache]bool{}
	for _, p := range next.all(nil) {
		if p.Load == nil && s.settings.Served {
			// Only a partition that nobody has seen yet is without one.
			p.Load = new(loadstats.Meter)
		}
		for _, c := range p.Caches {
			if size := c.Bytes(); size > 0 && !counted[c] {
				cached, counted[c] = cached+size, true
			}
		}
	}
	s.cached.Store(cached)
	s.state.Store(&next)
	close(old.replaced)
}

// await returns the first state that passes a test.
func (s *Store) await(ctx context.Context, passes func(*state) bool) (*state, error) {
	for {
		st := s.state.Load()
		if passes(st) {
			return st, nil
		}
		select {
		case <-st.replaced:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-s.ctx.Done():
			return nil, errClosed
		}
	}
}

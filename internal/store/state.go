package store

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/migrate"
)

// partitionsByTable has each table's partitions in key order.
type partitionsByTable map[schema.TableID][]*partition.Partition

// state is everything that a read needs, at one moment. It is immutable once published.
// The bounds of its partitions follow those of its layout after a moment. Reads and writes go by key, and don't mind.
type state struct {
	// self is the store's node, or zero before Start.
	self    layout.NodeID
	layout  *layout.Layout
	tables  partitionsByTable
	buffers migrate.Buffers
	// staged has the large commits that the caches have yet to absorb, oldest first.
	staged []partition.StagedCommit
	// edits counts the changes of trees.
	edits uint64
	// replayed is the join revision for which log replay has finished, or nil.
	replayed *layout.Revision
	// recovering says that the node may have missed a write. Reads then wait, and flushed timestamps stand still.
	recovering bool
	// flushErr is why the last flush failed, if it did. absorbErr is the same for the last read of a staged commit.
	flushErr, absorbErr error
}

var errElsewhere = fmt.Errorf("the keys are on another node: %w", errs.ErrRedirect)

// all yields every partition.
func (st *state) all(yield func(*partition.Partition) bool) {
	for _, partitions := range st.tables {
		for _, p := range partitions {
			if !yield(p) {
				return
			}
		}
	}
}

func (st *state) filter(keep func(*partition.Partition) bool) (kept []*partition.Partition) {
	for p := range st.all {
		if keep(p) {
			kept = append(kept, p)
		}
	}
	return kept
}

// from returns the partitions of a table, starting with the one that has k, or else the next after k.
func (st *state) from(table schema.TableID, k []byte) []*partition.Partition {
	partitions := st.tables[table]
	return partitions[sort.Search(len(partitions), func(i int) bool { return partitions[i].Range.EndsAfter(k) }):]
}

// find returns the partition of a key that the layout gives to this node.
func (st *state) find(t *layout.Table, k []byte) (*partition.Partition, error) {
	if partitions := st.from(t.ID, k); len(partitions) > 0 && bytes.Compare(partitions[0].Range.From, k) <= 0 {
		return partitions[0], nil
	}
	return nil, fmt.Errorf("%w: table %q: this node owns partition %d, and its catalog has no copy of it", errs.ErrCorrupt, t.Name, t.Locate(k).ID)
}

// folding returns the partition that a pending add is folded into. It returns nil if the row has been dropped or has moved away, or if the
// add is a repeat. A copy that is catching up gets its adds from its move.
func (st *state) folding(table schema.TableID, add mvcc.Version) *partition.Partition {
	if rest := st.from(table, add.Key); len(rest) > 0 && rest[0].Range.Contains(add.Key) && add.Commit > rest[0].Frozen && !rest[0].CatchingUp {
		return rest[0]
	}
	return nil
}

// stationary returns a partition that this node owns and is not moving.
func (st *state) stationary(id layout.PartitionID) (*partition.Partition, error) {
	t, i, err := st.layout.Stationary(id, st.self)
	if err != nil {
		return nil, err
	}
	return st.find(t, t.Partitions[i].Range.From)
}

// installed returns the copy that a partition's current move has brought here, or nil.
func (st *state) installed(table schema.TableID, placed *layout.Partition) *partition.Partition {
	if partitions := st.from(table, placed.Range.From); len(partitions) > 0 && partitions[0].MoveRevision == placed.MoveRevision {
		return partitions[0]
	}
	return nil
}

// obsolete reports whether p belongs to a dropped table, has moved away, or is left from a cancelled move.
func (st *state) obsolete(p *partition.Partition) bool {
	t := st.layout.Table(p.Table().ID)
	// While the node was down, the layout may have split p and taken only some parts away.
	return t == nil || !slices.ContainsFunc(t.Overlapping(p.Range), func(placed layout.Partition) bool {
		return placed.HeldBy(st.self) || placed.Destination == st.self && placed.MoveRevision == p.MoveRevision
	})
}

// withNewestFormat returns a copy of p whose tree has the layout's schema, which can read all the rows in the caches so far.
func (st *state) withNewestFormat(p *partition.Partition) *partition.Partition {
	if t := st.layout.Table(p.Table().ID); t != nil {
		return p.WithTree(p.Tree.WithFormat(t.Format))
	}
	return p.WithTree(p.Tree)
}

// stagedIn returns the staged commits that have keys of a table.
func (st *state) stagedIn(table schema.TableID) (staged []partition.StagedCommit) {
	for _, commit := range st.staged {
		if commit.Run.Writes(table) {
			staged = append(staged, commit)
		}
	}
	return staged
}

// withStaged returns p as a read must see it.
func (st *state) withStaged(p *partition.Partition) *partition.Partition {
	if len(st.staged) == 0 {
		return p
	}
	covered := *p
	covered.Staged = st.stagedIn(p.Table().ID)
	return &covered
}

// appendCovering appends the partitions that a read of some keys needs. It fails if any of the keys is in none.
func (st *state) appendCovering(dst []*partition.Partition, t *layout.Table, keys key.Range) ([]*partition.Partition, error) {
	for from := keys.From; ; {
		p, err := st.find(t, from)
		if err != nil {
			return nil, err
		}
		if dst, from = append(dst, st.withStaged(p)), p.Range.To; len(from) == 0 || !keys.EndsAfter(from) {
			return dst, nil
		}
	}
}

// appendServed is appendCovering for keys that this node must own, or for a read of any copy must hold.
func (st *state) appendServed(dst []*partition.Partition, read Read, keys key.Range) ([]*partition.Partition, error) {
	t := st.layout.Table(read.Table)
	if t == nil || keys.Empty() {
		return nil, errElsewhere
	}
	if read.AnyCopy {
		if slices.ContainsFunc(t.Overlapping(keys), func(placed layout.Partition) bool { return !placed.HeldBy(st.self) }) {
			return nil, errElsewhere
		}
	} else if piece, owner := t.FirstPiece(keys, false); owner != st.self || !piece.Equal(keys) {
		return nil, errElsewhere
	}
	return st.appendCovering(dst, t, keys)
}

// The remaining methods change a state, and are for partitionSet.update.

// replace swaps some partitions for others.
func (st *state) replace(removed, added []*partition.Partition) {
	changed, gone := partitionsByTable{}, map[*partition.Partition]bool{}
	for _, p := range removed {
		gone[p], changed[p.Table().ID] = true, nil
	}
	for _, p := range added {
		changed[p.Table().ID] = append(changed[p.Table().ID], p)
	}
	st.tables = maps.Clone(st.tables)
	for id, partitions := range changed {
		partitions = append(partitions, slices.DeleteFunc(slices.Clone(st.tables[id]), func(p *partition.Partition) bool { return gone[p] })...)
		slices.SortFunc(partitions, func(a, b *partition.Partition) int { return bytes.Compare(a.Range.From, b.Range.From) })
		if st.tables[id] = partitions; len(partitions) == 0 {
			delete(st.tables, id)
		}
	}
}

// prepareForWrites gives a place to every write that the layout sends here: a buffer for a move, and an empty partition for a new table.
func (st *state) prepareForWrites(forest *btree.Forest) {
	if st.self == 0 {
		return
	}
	st.checkReplayed()
	st.buffers = st.buffers.Follow(st.layout, st.self, func(table schema.TableID, placed *layout.Partition) bool {
		return st.installed(table, placed) != nil
	})
	var created []*partition.Partition
	for t := range st.layout.Unsorted() {
		// A copy that a move has brought is in the catalog. So a missing one dates from the table's creation, and has never been flushed.
		if len(st.tables[t.ID]) == 0 && slices.ContainsFunc(t.Partitions, func(placed layout.Partition) bool { return placed.HeldBy(st.self) }) {
			created = append(created, partition.New(forest.Empty(t.Format), key.Range{}, 0))
		}
	}
	st.replace(nil, created)
}

func (st *state) checkReplayed() {
	self := st.layout.Node(st.self)
	st.recovering = st.replayed == nil || self.Down || self.JoinRevision != *st.replayed
}

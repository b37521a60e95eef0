// Package layout describes a cluster: its tables, how each is divided into partitions, which nodes hold those, and the cluster's members,
// logs and conflict buckets.
//
// A [Layout] is an immutable value. A method that changes it returns the next revision, or the same layout if there is nothing to change.
// Storing the new revision, which a [Keeper] does, commits a split, a merge, a move or a schema change. Each node then reconciles its store
// with it.
//
// Start with layout.go and table.go.
package layout

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

type (
	// Revision counts the changes to the layout.
	Revision uint64
	// PartitionID identifies a partition. It is never reused.
	PartitionID uint64
	// NodeID identifies a node, even when its address changes. Zero is no node.
	NodeID uint32
)

// View is a snapshot, with a revision at least as new as any that routed the commits that it sees.
type View struct {
	Snapshot mvcc.Timestamp `cbor:"1,keyasint,omitempty"`
	Revision Revision       `cbor:"2,keyasint,omitempty"`
}

// FirstNode is the node that a cluster starts from, and the only node of an embedded store.
const FirstNode NodeID = 1

// Layout is one revision of the cluster's tables, partitions and members.
type Layout struct {
	Head
	tables map[schema.TableID]*Table
	// byName has each listed table under its name and under its name in lower case.
	byName map[string]*Table
	// checkers and offline cache the results of Checkers and HasOffline, which every commit asks for.
	checkers []NodeID
	offline  bool
}

// Head is the part of a layout that belongs to no table.
type Head struct {
	Revision      Revision       `cbor:"1,keyasint"`
	LastTable     schema.TableID `cbor:"2,keyasint"`
	LastPartition PartitionID    `cbor:"3,keyasint"`
	Nodes         []Node         `cbor:"4,keyasint"`
	// Altered is the last revision that changed or dropped a table.
	Altered Revision `cbor:"5,keyasint,omitempty"`
	// Clustered says that the layout has moved from the first node's catalog to etcd. It never moves back.
	Clustered bool `cbor:"6,keyasint,omitempty"`
	// Replicas is the number of copies that a partition should have. Zero stands for one.
	Replicas int `cbor:"7,keyasint,omitempty"`
	// Leader runs the sequencer and the snapshot server during Term. It alone closes logs, moves buckets and declares nodes up or down.
	Leader NodeID `cbor:"8,keyasint,omitempty"`
	Term   Term   `cbor:"9,keyasint,omitempty"`
	// Logs has the logs that are open or may still be needed, oldest first.
	Logs    []Log      `cbor:"10,keyasint,omitempty"`
	LastLog mvcc.LogID `cbor:"11,keyasint,omitempty"`
	Buckets Buckets    `cbor:"12,keyasint,omitzero"`
	// Forgotten is at or above every commit of the logs that are no longer listed.
	Forgotten mvcc.Timestamp `cbor:"13,keyasint,omitempty"`
	// Durable is a timestamp through which every copy of every partition has been flushed. No log is needed up to it.
	Durable mvcc.Timestamp `cbor:"14,keyasint,omitempty"`
	// Paused keeps the balancer from acting.
	Paused bool `cbor:"15,keyasint,omitempty"`
}

// Partition is a key range of a table.
type Partition struct {
	ID    PartitionID `cbor:"1,keyasint"`
	Range key.Range   `cbor:"2,keyasint"`
	// Owner serves the reads. It is down only if every copy is.
	Owner NodeID `cbor:"3,keyasint"`
	// Destination is the node that the partition is being copied to, if any. It receives the partition's writes too.
	Destination NodeID `cbor:"4,keyasint,omitempty"`
	// MoveRevision identifies the last move by the revision at which it began. Writes routed by an older revision are refused.
	MoveRevision Revision `cbor:"5,keyasint,omitempty"`
	// Replicas has the nodes with the other copies. A node that is down catches up from the logs when it returns.
	Replicas []NodeID `cbor:"6,keyasint,omitempty"`
	// UserPlacedAt is when a user last split, merged or moved the partition.
	UserPlacedAt mvcc.Timestamp `cbor:"7,keyasint,omitempty"`
}

// Copies returns the nodes that have the partition, the owner first.
func (p *Partition) Copies() []NodeID { return append([]NodeID{p.Owner}, p.Replicas...) }

// HeldBy reports whether a node has a copy.
func (p *Partition) HeldBy(id NodeID) bool { return p.Owner == id || slices.Contains(p.Replicas, id) }

func build(head Head, tables map[schema.TableID]*Table) *Layout {
	l := &Layout{Head: head, tables: tables, byName: make(map[string]*Table, len(tables)), checkers: head.Buckets.checkers()}
	for _, t := range tables {
		l.offline = l.offline || slices.ContainsFunc(t.Partitions, func(p Partition) bool { return !head.IsUp(p.Owner) })
		if t.Listed() {
			l.byName[t.Name], l.byName[strings.ToLower(t.Name)] = t, t
		}
	}
	return l
}

// Checkers returns the nodes that check conflicts. The caller must not change the list.
func (l *Layout) Checkers() []NodeID { return l.checkers }

// HasOffline reports whether some partition has no copy on a node that is up.
func (l *Layout) HasOffline() bool { return l.offline }

// Table returns the table with this id, or nil.
func (l *Layout) Table(id schema.TableID) *Table { return l.tables[id] }

// Named returns the table with this name, ignoring case, or an errs.ErrNoTable.
func (l *Layout) Named(name string) (*Table, error) {
	if t := l.byName[name]; t != nil {
		return t, nil
	}
	if t := l.byName[strings.ToLower(name)]; t != nil {
		return t, nil
	}
	return nil, fmt.Errorf("%w %.80q", errs.ErrNoTable, name)
}

// NamedAt is Named for the names that the tables had at a time.
func (l *Layout) NamedAt(name string, at mvcc.Timestamp) (*Table, error) {
	var found *Table
	for _, t := range l.tables {
		// A table that was created later may have taken over the name.
		if t.Listed() && strings.ToLower(t.DefinitionAt(at).Name) == strings.ToLower(name) && (found == nil || t.ID < found.ID) { //nolint:staticcheck // As Named folds.
			found = t
		}
	}
	if found == nil {
		return nil, fmt.Errorf("%w %.80q", errs.ErrNoTable, name)
	}
	return found, nil
}

// NamedOrIndex is Named that also finds the hidden table of an index, as "table.index".
func (l *Layout) NamedOrIndex(name string) (*Table, error) {
	t, err := l.Named(name)
	if err == nil {
		return t, nil
	}
	for _, t := range l.byName {
		for _, x := range t.Definition().Indexes {
			if strings.EqualFold(t.Name+"."+x.Name, name) {
				return l.tables[x.Table], nil
			}
		}
	}
	return nil, err
}

// Title returns the name of a table, or "table.index" for the hidden table of an index.
func (l *Layout) Title(t *Table) string {
	if parent := l.tables[t.Parent]; parent != nil {
		for _, x := range parent.Definition().Indexes {
			if x.Table == t.ID {
				return parent.Name + "." + x.Name
			}
		}
	}
	return t.Name
}

// Usable returns a definition's schema with only the indexes that a snapshot can read, and the foreign keys that are validated.
func (l *Layout) Usable(d *Definition, snapshot mvcc.Timestamp) *schema.Table {
	t := d.Clone()
	t.Indexes = slices.DeleteFunc(t.Indexes, func(x schema.Index) bool { return !l.IndexReady(x.Table, snapshot) })
	t.ForeignKeys = slices.DeleteFunc(t.ForeignKeys, unvalidated)
	return t
}

// IndexReady reports whether a snapshot can read the index whose hidden table has this id.
func (l *Layout) IndexReady(id schema.TableID, snapshot mvcc.Timestamp) bool {
	t := l.tables[id]
	return t != nil && t.ReadyAt(snapshot)
}

// Tables returns every table, listed or not, sorted by name.
func (l *Layout) Tables() []*Table {
	return slices.SortedFunc(maps.Values(l.tables), func(a, b *Table) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
}

// Unsorted is like Tables, but saves the sorting.
func (l *Layout) Unsorted() iter.Seq[*Table] { return maps.Values(l.tables) }

// Partition returns the table of a partition and its position there.
func (l *Layout) Partition(id PartitionID) (*Table, int, error) {
	for _, t := range l.tables {
		if i := slices.IndexFunc(t.Partitions, func(p Partition) bool { return p.ID == id }); i >= 0 {
			return t, i, nil
		}
	}
	return nil, 0, fmt.Errorf("partition %d: %w", id, errs.ErrNotFound)
}

// Package layout says which tables exist, how each is cut into partitions, and
// which node owns each partition. A Layout is an immutable value. Every change
// makes the next revision, and writing that revision down is what commits a
// split, a merge or a move: nodes then bring their stores in line with it.
package layout

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/schema"
)

type (
	// Revision counts the changes to the layout.
	Revision uint64
	// PartitionID names a partition. It is never given out again.
	PartitionID uint64
	// NodeID names a node through changes of its address. Zero is no node.
	NodeID uint32
)

// FirstNode is the node that a cluster starts from, and the only node of an embedded store.
const FirstNode NodeID = 1

// Layout is one revision of the whole cluster's shape.
type Layout struct {
	Head
	tables map[schema.TableID]*Table
	// byName has each table under its own name and under the lower case of it.
	byName map[string]*Table
}

// Head is the part of a layout that belongs to no table.
type Head struct {
	Revision      Revision       `cbor:"1,keyasint"`
	LastTable     schema.TableID `cbor:"2,keyasint"`
	LastPartition PartitionID    `cbor:"3,keyasint"`
	Nodes         []Node         `cbor:"4,keyasint"`
	// Altered is the last revision that changed or dropped a table.
	Altered Revision `cbor:"5,keyasint,omitempty"`
	// Clustered says that the layout has left the first node's catalog, for good.
	Clustered bool `cbor:"6,keyasint,omitempty"`
}

// Node is a member of the cluster.
type Node struct {
	ID NodeID `cbor:"1,keyasint"`
	// Store is the random name of the node's directory.
	Store   string `cbor:"2,keyasint"`
	Address string `cbor:"3,keyasint"`
	// Down says that its lease has ended, or that it has had none yet. The cluster goes on without it.
	Down bool `cbor:"4,keyasint,omitempty"`
}

// Partition is a key range of a table.
type Partition struct {
	ID    PartitionID `cbor:"1,keyasint"`
	Range key.Range   `cbor:"2,keyasint"`
	Owner NodeID      `cbor:"3,keyasint"`
	// Destination is the node that the partition is moving to, if any. Writes go to both.
	Destination NodeID `cbor:"4,keyasint,omitempty"`
	// Epoch is the revision at which its last move began, and names that move.
	// Writes routed by an older revision are refused.
	Epoch Revision `cbor:"5,keyasint,omitempty"`
}

func build(head Head, tables map[schema.TableID]*Table) *Layout {
	l := &Layout{Head: head, tables: tables, byName: make(map[string]*Table, len(tables))}
	for _, t := range tables {
		if t.Listed() {
			l.byName[t.Name], l.byName[strings.ToLower(t.Name)] = t, t
		}
	}
	return l
}

// Table returns the table with this id, or nil.
func (l *Layout) Table(id schema.TableID) *Table { return l.tables[id] }

// Named returns the table with this name in any case, or a fault.ErrNoTable.
func (l *Layout) Named(name string) (*Table, error) {
	if t := l.byName[name]; t != nil {
		return t, nil
	}
	if t := l.byName[strings.ToLower(name)]; t != nil {
		return t, nil
	}
	return nil, fmt.Errorf("%w %.80q", fault.ErrNoTable, name)
}

// NamedAt is Named for the names that the tables had at a time.
func (l *Layout) NamedAt(name string, at mvcc.Timestamp) (*Table, error) {
	var found *Table
	for _, t := range l.tables {
		// A name may have passed on to a table that was created later.
		if t.Listed() && strings.ToLower(t.DefinitionAt(at).Name) == strings.ToLower(name) && (found == nil || t.ID < found.ID) { //nolint:staticcheck // As Named folds.
			found = t
		}
	}
	if found == nil {
		return nil, fmt.Errorf("%w %.80q", fault.ErrNoTable, name)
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

// Usable returns a definition's schema with only the indexes that a snapshot can read.
func (l *Layout) Usable(d *Definition, snapshot mvcc.Timestamp) *schema.Table {
	t := d.Clone()
	t.Indexes = slices.DeleteFunc(t.Indexes, func(x schema.Index) bool { return !l.IndexReady(x.Table, snapshot) })
	return t
}

// IndexReady reports whether a snapshot can read the index that has this table.
func (l *Layout) IndexReady(id schema.TableID, snapshot mvcc.Timestamp) bool {
	t := l.tables[id]
	return t != nil && t.ReadyAt(snapshot)
}

// Tables returns every table, listed or not, by name.
func (l *Layout) Tables() []*Table {
	return slices.SortedFunc(maps.Values(l.tables), func(a, b *Table) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
}

// Partition returns the table of a partition and its position there.
func (l *Layout) Partition(id PartitionID) (*Table, int, error) {
	for _, t := range l.tables {
		if i := slices.IndexFunc(t.Partitions, func(p Partition) bool { return p.ID == id }); i >= 0 {
			return t, i, nil
		}
	}
	return nil, 0, fmt.Errorf("partition %d: %w", id, fault.ErrNotFound)
}

// Address returns where a node listens, which is nowhere for an embedded store.
func (l *Layout) Address(id NodeID) string {
	for _, n := range l.Nodes {
		if n.ID == id {
			return n.Address
		}
	}
	return ""
}

// Package layout says which tables exist, how each is cut into partitions, and
// which node owns each partition. A Layout is an immutable value. Every change
// makes the next revision, and writing that revision down is what commits a
// split, a merge or a move: nodes then bring their stores in line with it.
package layout

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/row"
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
}

// Node is a member of the cluster.
type Node struct {
	ID NodeID `cbor:"1,keyasint"`
	// Store is the random name of the node's directory.
	Store   string `cbor:"2,keyasint"`
	Address string `cbor:"3,keyasint"`
}

// Table is a schema and its partitions, which cover every key, in key order.
type Table struct {
	*row.Format
	Partitions []Partition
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
		l.byName[t.Name], l.byName[strings.ToLower(t.Name)] = t, t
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

// Tables returns every table, by name.
func (l *Layout) Tables() []*Table {
	return slices.SortedFunc(maps.Values(l.tables), func(a, b *Table) int { return cmp.Compare(a.Name, b.Name) })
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

// MovedSince reports whether some partition is moving, or began a move after a revision.
func (t *Table) MovedSince(revision Revision) bool {
	return slices.ContainsFunc(t.Partitions, func(p Partition) bool { return p.Destination != 0 || p.Epoch > revision })
}

// Locate returns the partition that holds k.
func (t *Table) Locate(k []byte) *Partition { return &t.Partitions[t.search(k)] }

func (t *Table) search(k []byte) int {
	return sort.Search(len(t.Partitions)-1, func(i int) bool { return bytes.Compare(k, t.Partitions[i].Range.To) < 0 })
}

// FirstPiece returns the longest stretch at the start of r, or in reverse at
// its end, that one node owns. r must not be empty.
func (t *Table) FirstPiece(r key.Range, reverse bool) (key.Range, NodeID) {
	first, last := t.search(r.From), len(t.Partitions)-1
	if len(r.To) > 0 {
		if last = t.search(r.To); bytes.Equal(t.Partitions[last].Range.From, r.To) {
			last--
		}
	}
	i, end, step := first, last, 1
	if reverse {
		i, end, step = last, first, -1
	}
	start, owner := i, t.Partitions[i].Owner
	for i != end && t.Partitions[i+step].Owner == owner {
		i += step
	}
	return r.Intersect(key.Range{From: t.Partitions[min(start, i)].Range.From, To: t.Partitions[max(start, i)].Range.To}), owner
}

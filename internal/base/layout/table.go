package layout

import (
	"bytes"
	"fmt"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Table is a stored schema and its partitions. The partitions are in key order, and cover every key.
type Table struct {
	*row.Format
	TableState
	Partitions []Partition
	// Definitions has the schemas that can still be read, oldest first. It is never empty.
	Definitions []*Definition
	// soleOwner is the node that owns every partition, or zero if there are several. It saves most reads a search.
	soleOwner NodeID
}

func (t *Table) setPartitions(partitions []Partition) {
	t.Partitions, t.soleOwner = partitions, 0
	if len(partitions) > 0 && !slices.ContainsFunc(partitions, func(p Partition) bool { return p.Owner != partitions[0].Owner }) {
		t.soleOwner = partitions[0].Owner
	}
}

// OwnerOf returns the node that owns k.
func (t *Table) OwnerOf(k []byte) NodeID {
	if t.soleOwner != 0 {
		return t.soleOwner
	}
	return t.Locate(k).Owner
}

// TableState is what a table is for, and whether it can be used yet.
type TableState struct {
	// Parent is the indexed table if this is the hidden table of an index, and otherwise zero.
	Parent schema.TableID `cbor:"1,keyasint,omitempty"`
	// Builder is the node that is filling the table, if any. Until it has finished, an index is not read, and a table is not listed.
	Builder NodeID `cbor:"2,keyasint,omitempty"`
	// Ready is the oldest snapshot that sees the table completely filled.
	Ready mvcc.Timestamp `cbor:"3,keyasint,omitempty"`
	// Altered is the revision of the newest definition. Writes that were made for an earlier definition cannot commit.
	Altered Revision `cbor:"4,keyasint,omitempty"`
	// Successor is the table that is being filled to replace this one, if any. Meanwhile this table takes no writes.
	Successor schema.TableID `cbor:"5,keyasint,omitempty"`
}

// Definition is one generation of a table's schema.
type Definition struct {
	row.View
	// Since is the time from which a snapshot by time uses this definition.
	Since   mvcc.Timestamp
	Indexes []*index.Index
}

// Definition returns the newest definition.
func (t *Table) Definition() *Definition { return t.Definitions[len(t.Definitions)-1] }

// DefinitionAt returns the definition that was the newest at a time.
func (t *Table) DefinitionAt(at mvcc.Timestamp) *Definition {
	i := len(t.Definitions) - 1
	for i > 0 && t.Definitions[i].Since > at {
		i--
	}
	return t.Definitions[i]
}

// DefinitionOf returns the definition of a generation, or an errs.ErrSnapshotTooOld if that has been dropped.
func (t *Table) DefinitionOf(generation schema.Generation) (*Definition, error) {
	for _, d := range slices.Backward(t.Definitions) {
		if d.Generation == generation {
			return d, nil
		}
	}
	return nil, fmt.Errorf("table %q: %w: its schema has changed since", t.Name, errs.ErrSnapshotTooOld)
}

// Listed reports whether users know the table by its name.
func (t *Table) Listed() bool { return t.Parent == 0 && t.Builder == 0 }

// ReadyAt reports whether a snapshot sees the table completely filled.
func (t *Table) ReadyAt(snapshot mvcc.Timestamp) bool { return t.Builder == 0 && t.Ready <= snapshot }

// Locate returns the partition that holds k.
func (t *Table) Locate(k []byte) *Partition { return &t.Partitions[t.search(k)] }

func (t *Table) search(k []byte) int {
	return sort.Search(len(t.Partitions)-1, func(i int) bool { return bytes.Compare(k, t.Partitions[i].Range.To) < 0 })
}

// Overlapping returns the partitions that have keys of r.
func (t *Table) Overlapping(r key.Range) []Partition {
	rest := t.Partitions[t.search(r.From):]
	return rest[:sort.Search(len(rest), func(i int) bool { return !r.EndsAfter(rest[i].Range.From) })]
}

// FirstPiece returns the longest key range at the start of r, or in reverse at its end, that one node owns, and that node. r must not be empty.
func (t *Table) FirstPiece(r key.Range, reverse bool) (key.Range, NodeID) {
	if t.soleOwner != 0 {
		return r, t.soleOwner
	}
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

// Divide calls yield with a write and its partition. It divides a range delete into one piece for each partition.
func (t *Table) Divide(w mvcc.Write, yield func(mvcc.Write, *Partition) error) error {
	if w.Range == nil {
		return yield(w, t.Locate(w.Key))
	}
	for i := t.search(w.Key); i < len(t.Partitions) && t.Partitions[i].Range.Overlaps(*w.Range); i++ {
		p := &t.Partitions[i]
		if err := yield(mvcc.DeleteRange(t.ID, mvcc.RangeTombstone{Keys: p.Range.Intersect(*w.Range), Commit: w.Commit}), p); err != nil {
			return err
		}
	}
	return nil
}

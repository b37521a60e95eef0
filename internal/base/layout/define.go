package layout

import (
	"cmp"
	"errors"
	"fmt"
	"maps"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Each exported method of this file returns the next revision, or l itself if there is nothing to change.

// draft is a revision that is being made.
type draft struct {
	*Head
	tables map[schema.TableID]*Table
}

func (l *Layout) define(change func(draft)) *Layout {
	return l.next(func(head *Head, tables map[schema.TableID]*Table) { change(draft{head, tables}) })
}

// newTable makes the parts that are derived. generations is oldest first.
func newTable(stored *schema.Table, generations []generation, standing TableState, partitions []Partition) *Table {
	t := &Table{Format: row.NewFormat(stored), TableState: standing}
	t.setPartitions(partitions)
	for _, g := range generations {
		d := &Definition{View: row.NewView(g.Schema, t.Format), Since: g.Since}
		for _, x := range g.Schema.Indexes {
			d.Indexes = append(d.Indexes, index.New(d.Format, x))
		}
		t.Definitions = append(t.Definitions, d)
	}
	return t
}

func (t *Table) generations() []generation {
	generations := make([]generation, len(t.Definitions))
	for i, d := range t.Definitions {
		generations[i] = generation{d.Table, d.Since}
	}
	return generations
}

func schemasOf(generations []generation) []*schema.Table {
	schemas := make([]*schema.Table, len(generations))
	for i, g := range generations {
		schemas[i] = g.Schema
	}
	return schemas
}

func (t *Table) withGenerations(generations []generation) *Table {
	return newTable(t.Holding(schemasOf(generations)...), generations, t.TableState, t.Partitions)
}

// add adds a table of one partition, and gives s its id.
func (d draft) add(s *schema.Table, standing TableState, owner NodeID) {
	d.LastTable++
	d.LastPartition++
	s.ID = d.LastTable
	copies := fill([]NodeID{owner}, d.Working(), d.Copies()+1, copyCounts(d.tables))
	if d.Node(owner).Stage != Working && len(copies) > 1 {
		copies = copies[1:]
	}
	partitions := []Partition{{ID: d.LastPartition, Owner: copies[0], Replicas: copies[1:min(len(copies), d.Copies())]}}
	for i := range s.Indexes {
		d.addIndex(s, i, 0, owner)
	}
	d.tables[s.ID] = newTable(s.Holding(s), []generation{{Schema: s}}, standing, partitions)
}

// addIndex gives an index of s its table.
func (d draft) addIndex(s *schema.Table, i int, maker, owner NodeID) {
	d.add(index.New(row.NewFormat(s), s.Indexes[i]).Entries.Table, TableState{Parent: s.ID, Builder: maker}, owner)
	s.Indexes[i].Table = d.LastTable
}

func (d draft) redefine(t *Table, next generation) {
	t = t.withGenerations(append(t.generations(), next))
	d.tables[t.ID], t.Altered, d.Altered = t, d.Revision, d.Revision
}

func (d draft) remove(id schema.TableID) {
	maps.DeleteFunc(d.tables, func(_ schema.TableID, t *Table) bool { return t.ID == id || t.Parent == id })
	d.Altered = d.Revision
}

func (d draft) restand(t *Table, ready mvcc.Timestamp) {
	changed := *t
	changed.Builder, changed.Ready = 0, ready
	d.tables[t.ID] = &changed
}

func (l *Layout) checkFree(name string, but schema.TableID) error {
	if t, err := l.Named(name); err == nil && t.ID != but {
		return fmt.Errorf("table %q already exists", t.Name)
	}
	return nil
}

// checkOwner keeps a new table from a node that is down, since the logs would not have been kept for it.
func (l *Layout) checkOwner(id NodeID) error {
	if !l.Clustered {
		return nil
	}
	return l.CheckUp(id)
}

// WithTable adds a table and its indexes, each of one partition. The table's id is the next after l.LastTable.
// Unless maker is zero, it has no name until Filled.
func (l *Layout) WithTable(definition *schema.Table, owner, maker NodeID) (*Layout, error) {
	if err := cmp.Or(definition.Validate(), definition.ValidateStored(), l.checkFree(definition.Name, 0), l.checkOwner(owner)); err != nil {
		return nil, err
	}
	return l.define(func(d draft) { d.add(definition.Clone(), TableState{Builder: maker}, owner) }), nil
}

// WithRestored adds a table under the id that it had, as these partitions of the first node.
func (l *Layout) WithRestored(stored, definition *schema.Table, parent schema.TableID, ranges []key.Range) *Layout {
	return l.define(func(d draft) {
		var partitions []Partition
		for _, r := range ranges {
			d.LastPartition++
			partitions = append(partitions, Partition{ID: d.LastPartition, Range: r, Owner: FirstNode})
		}
		d.LastTable = max(d.LastTable, stored.ID)
		d.tables[stored.ID] = newTable(stored, []generation{{Schema: definition}}, TableState{Parent: parent}, partitions)
	})
}

// WithoutTable drops a table and its indexes.
func (l *Layout) WithoutTable(name string) (*Layout, error) {
	t, err := l.Named(name)
	if err != nil {
		return nil, err
	}
	return l.define(func(d draft) {
		if t.Successor != 0 {
			d.remove(t.Successor)
		}
		d.remove(t.ID)
	}), nil
}

// Changed gives a table its next definition, from a time on. A new index has the id l.LastTable+1, and waits for maker to fill it.
func (l *Layout) Changed(c schema.Change, since mvcc.Timestamp, maker NodeID) (*Layout, error) {
	t, err := l.Named(c.Table)
	if err != nil {
		return nil, err
	}
	if err := t.CheckOpen(); err != nil {
		return nil, err
	}
	next, err := t.Definition().Changed(c, t.Table)
	if err == nil {
		err = l.checkFree(next.Name, t.ID)
	}
	if err == nil && c.Action == schema.AddIndex && l.indexesOf(t.ID) >= schema.MaxIndexes {
		err = fmt.Errorf("table %q: %w: %d indexes, with the dropped ones that old snapshots can still read", t.Name, errs.ErrTooLarge, schema.MaxIndexes)
	}
	if err = cmp.Or(err, l.checkOwner(maker)); err != nil {
		return nil, err
	}
	return l.define(func(d draft) {
		if c.Action == schema.AddIndex {
			d.addIndex(next, len(next.Indexes)-1, maker, maker)
		}
		d.redefine(t, generation{next, max(since, t.Definition().Since)})
	}), nil
}

func (l *Layout) indexesOf(parent schema.TableID) (count int) {
	for _, t := range l.tables {
		if t.Parent == parent {
			count++
		}
	}
	return count
}

// ErrAbandoned says that a table or an index is no longer being filled.
var ErrAbandoned = errors.New("it was dropped before it was complete")

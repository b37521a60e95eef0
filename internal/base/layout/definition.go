package layout

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// draft is the next revision of a layout while it is being changed.
type draft struct {
	*Head
	tables map[schema.TableID]*Table
}

// amend returns the next revision, as change leaves it. The draft has its own map of tables, and its own lists of nodes and logs.
func (l *Layout) amend(change func(draft)) *Layout {
	return l.next(func(head *Head, tables map[schema.TableID]*Table) {
		head.Nodes, head.Logs = slices.Clone(head.Nodes), slices.Clone(head.Logs)
		change(draft{head, tables})
	})
}

// newTable builds a table, with the views and indexes that derive from its schemas. generations is oldest first.
func newTable(stored *schema.Table, generations []generation, state TableState, partitions []Partition) *Table {
	t := &Table{Format: row.NewFormat(stored), TableState: state}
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

// add adds a table of one partition, and assigns s its id.
func (d draft) add(s *schema.Table, state TableState, owner NodeID) {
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
	d.tables[s.ID] = newTable(s.Holding(s), []generation{{Schema: s}}, state, partitions)
}

// addIndex adds the hidden table of index i of s.
func (d draft) addIndex(s *schema.Table, i int, builder, owner NodeID) {
	d.add(index.New(row.NewFormat(s), s.Indexes[i]).Entries.Table, TableState{Parent: s.ID, Builder: builder}, owner)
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

func (d draft) setReady(t *Table, ready mvcc.Timestamp) {
	changed := *t
	changed.Builder, changed.Ready = 0, ready
	d.tables[t.ID] = &changed
}

func (l *Layout) checkFree(name string, but schema.TableID) error {
	if t, err := l.Named(name); err == nil && t.ID != but {
		return fmt.Errorf("table %q %w", t.Name, errs.ErrExists)
	}
	return nil
}

// checkOwner refuses a node that is down as the owner of a new table, since the logs would not have been kept for it.
func (l *Layout) checkOwner(id NodeID) error {
	if !l.Clustered {
		return nil
	}
	return l.CheckUp(id)
}

// WithTable adds a table and its indexes, each with one partition. The table's id is l.LastTable+1. If builder is not zero, the table
// cannot be found by its name until [Layout.Filled].
func (l *Layout) WithTable(definition *schema.Table, owner, builder NodeID) (*Layout, error) {
	if err := cmp.Or(definition.Validate(), definition.ValidateStored(), l.checkFree(definition.Name, 0), l.checkOwner(owner)); err != nil {
		return nil, err
	}
	if builder != 0 && len(definition.ForeignKeys) > 0 {
		return nil, errs.Unsupported("table %q: a table that is created with its rows can't have foreign keys yet; add them afterwards", definition.Name)
	}
	definition = definition.Clone()
	for i := range definition.ForeignKeys {
		definition.ForeignKeys[i].Validator = 0
		if x, missing := definition.MissingIndex(&definition.ForeignKeys[i]); missing {
			definition.Indexes = append(definition.Indexes, x)
		}
	}
	if err := cmp.Or(l.withParentColumns(definition), definition.Validate()); err != nil {
		return nil, err
	}
	return l.amendLinked(false, func(d draft) { d.add(definition, TableState{Builder: builder}, owner) })
}

// WithRestored adds a table from a backup under its old id, with a partition on the first node for each range.
func (l *Layout) WithRestored(stored, definition *schema.Table, parent schema.TableID, ranges []key.Range) *Layout {
	return l.amend(func(d draft) {
		var partitions []Partition
		for _, r := range ranges {
			d.LastPartition++
			partitions = append(partitions, Partition{ID: d.LastPartition, Range: r, Owner: FirstNode})
		}
		d.LastTable = max(d.LastTable, stored.ID)
		d.tables[stored.ID] = newTable(stored, []generation{{Schema: definition}}, TableState{Parent: parent}, partitions)
	})
}

// WithoutTable drops a table and its indexes, unless a foreign key of another table refers to it.
func (l *Layout) WithoutTable(name string) (*Layout, error) { return l.withoutTable(name, false) }

func (l *Layout) withoutTable(name string, unchecked bool) (*Layout, error) {
	t, err := l.Named(name)
	if err != nil {
		return nil, err
	}
	return l.amendLinked(unchecked, func(d draft) {
		if t.Successor != 0 {
			d.remove(t.Successor)
		}
		d.remove(t.ID)
	})
}

// Changed applies a schema change, which holds for snapshots by time from since on. A new index gets the id l.LastTable+1, and is not read
// until builder has filled it. A new foreign key waits for builder to validate it, unless it is unchecked.
func (l *Layout) Changed(c schema.Change, since mvcc.Timestamp, builder NodeID) (*Layout, error) {
	if c.Action == schema.DropParent {
		return l.withoutTable(c.Table, true)
	}
	if c.ForeignKey.Validator = uint64(builder); c.Unchecked {
		c.ForeignKey.Validator = 0
	}
	t, err := l.Named(c.Table)
	if err != nil {
		return nil, err
	}
	if err := t.CheckOpen(); err != nil {
		return nil, err
	}
	next, err := t.Definition().Changed(c, t.Table)
	if err == nil {
		err = cmp.Or(l.checkFree(next.Name, t.ID), l.withParentColumns(next))
	}
	if err == nil && c.Action == schema.AddIndex && l.indexesOf(t.ID) >= schema.MaxIndexes {
		err = fmt.Errorf("table %q: %w: %d indexes, with the dropped ones that old snapshots can still read", t.Name, errs.ErrTooLarge, schema.MaxIndexes)
	}
	if err = cmp.Or(err, l.checkOwner(builder)); err != nil {
		return nil, err
	}
	return l.amendLinked(c.Unchecked, func(d draft) {
		if c.Action == schema.AddIndex {
			d.addIndex(next, len(next.Indexes)-1, builder, builder)
		}
		d.redefine(t, generation{next, max(since, t.Definition().Since)})
		d.followRename(l, t.Definition(), c)
	})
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

// HasOldSchemas reports whether some table has more than one definition.
func (l *Layout) HasOldSchemas() bool {
	for _, t := range l.tables {
		if len(t.Definitions) > 1 {
			return true
		}
	}
	return false
}

// WithoutOldSchemas drops the definitions of a table that were already replaced in earlier, which is the same table in an earlier revision.
// It also drops the indexes and columns that only those definitions have.
func (l *Layout) WithoutOldSchemas(earlier *Table) *Layout {
	t := l.tables[earlier.ID]
	if t == nil || t.Definitions[0].Generation >= earlier.Definition().Generation {
		return l
	}
	kept := slices.DeleteFunc(t.generations(), func(g generation) bool { return g.Schema.Generation < earlier.Definition().Generation })
	return l.amend(func(d draft) {
		d.tables[t.ID] = t.withGenerations(kept)
		maps.DeleteFunc(d.tables, func(id schema.TableID, other *Table) bool {
			return other.Parent == t.ID && !slices.ContainsFunc(kept, func(g generation) bool {
				return slices.ContainsFunc(g.Schema.Indexes, func(x schema.Index) bool { return x.Table == id })
			})
		})
	})
}

package layout

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// A layout that decodes has one partition for each key, or else it is ErrCorrupt.
func FuzzRecords(f *testing.F) {
	table, err := schema.New("t", []schema.Column{{Name: "id", Type: value.Type{Kind: value.Int64}}, {Name: "s", Type: value.Type{Kind: value.String}}}, []string{"id"})
	check.OK(f, err)
	l, err := New().WithNode("a", "first").WithNode("b", "second").Registered(2, 1, false, 0).WithTable(table, FirstNode, 0)
	check.OK(f, err)
	id, middle := l.Tables()[0].Partitions[0].ID, key.Append(nil, value.OfInt(5))
	l, err = l.Split(id, FirstNode, middle)
	check.OK(f, err)
	l, err = l.StartMove(id, FirstNode, FirstNode+1)
	check.OK(f, err)
	records := l.Changes(New())
	f.Add(records[0].Value, records[1].Value, middle)
	f.Fuzz(func(t *testing.T, head, table, k []byte) {
		l, err := Decode([]Record{{HeadKey, head}, {tableKey(1), table}})
		if err != nil {
			check.Is(t, err, errs.ErrCorrupt)
			return
		}
		p := l.Tables()[0].Locate(k)
		check.Equal(t, p.Range.Contains(k), true)
		l.Address(p.Owner)
		_, _, err = l.Partition(p.ID)
		check.OK(t, err)
		_, err = Decode(l.Changes(New()))
		check.OK(t, err)
	})
}

// history returns a layout with one table, and a change of each kind that can be made to it in turn.
func history(f testing.TB) (*Layout, []schema.Change) {
	table, err := schema.New("t", []schema.Column{{Name: "n", Type: value.Type{Kind: value.Int64}}, {Name: "s", Type: value.Type{Kind: value.String}}}, nil)
	check.OK(f, err)
	l, err := New().WithNode("a", "first").WithTable(table, FirstNode, 0)
	check.OK(f, err)
	return l, []schema.Change{
		{Table: "t", Action: schema.AddColumn, Name: "at", Type: value.Type{Kind: value.Timestamp}},
		{Table: "t", Action: schema.AddIndex, Name: "x", Columns: []string{"s", "at"}, Unique: true},
		{Table: "t", Action: schema.DropColumn, Name: "n"},
		{Table: "t", Action: schema.RenameColumn, Name: "s", NewName: "n"},
		{Table: "t", Action: schema.SetExpiry, Name: "at", After: 1},
		{Table: "t", Action: schema.DropIndex, Name: "x"},
		{Table: "t", Action: schema.RenameTable, NewName: "u"},
	}
}

// useSchemas makes a row of each schema that can be read, stores it, and makes its entries.
func useSchemas(t *testing.T, l *Layout) {
	for _, table := range l.Tables() {
		for _, d := range table.Definitions {
			data := d.Start(nil, 0)
			for i, c := range d.Columns {
				data = d.Set(data, i, value.Value{Type: c.Type})
			}
			check.Equal(t, d.FromStored(d.ToStored(data)), data)
			for _, x := range d.Indexes {
				check.Equal(t, x.RowKey(x.Of(data).Row), d.AppendKey(nil, data))
			}
		}
	}
}

// Any changes of a schema are refused, or give a layout that can be stored and used.
func FuzzChanges(f *testing.F) {
	first, changes := history(f)
	f.Add(codec.Encode(changes))
	f.Fuzz(func(t *testing.T, data []byte) {
		var changes []schema.Change
		if codec.Decode(data, &changes) != nil {
			return
		}
		l := first
		for _, c := range changes {
			if next, err := l.Changed(c, 1, FirstNode); err == nil {
				l = next
			}
		}
		for _, l := range []*Layout{l, l.WithoutOldSchemas(l.Table(1)), l.WithoutUnfinished(l.LastTable)} {
			stored, err := Decode(l.Changes(New()))
			check.OK(t, err)
			useSchemas(t, stored)
		}
	})
}

// A table's old schemas and its index can be used if they decode.
func FuzzDefinitions(f *testing.F) {
	l, changes := history(f)
	for _, c := range changes[:5] {
		var err error
		l, err = l.Changed(c, 1, FirstNode)
		check.OK(f, err)
	}
	f.Add(codec.Encode(l.Table(1).record()), codec.Encode(l.Table(2).record()))
	f.Fuzz(func(t *testing.T, table, entries []byte) {
		l, err := Decode([]Record{{HeadKey, codec.Encode(l.Head)}, {tableKey(1), table}, {tableKey(2), entries}})
		if err != nil {
			check.Is(t, err, errs.ErrCorrupt)
			return
		}
		useSchemas(t, l)
	})
}

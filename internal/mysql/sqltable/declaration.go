//go:build gms_pure_go

package sqltable

import (
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
)

// Declaration is a table as SQL describes it.
type Declaration struct {
	Name    string
	Columns []*Column
	// Key is empty for a table with a hidden one.
	Key     []sql.IndexColumn
	Indexes []sql.IndexDef
	Checks  []sql.CheckDefinition
	// ForeignKeys is shared with clones, so it is replaced and not changed.
	ForeignKeys []ForeignKey
	// Implicit names the indexes that were made only for a foreign key. It is shared too.
	Implicit  []string
	Collation sql.CollationID
	Comment   string
	Counter   Counter
	// ExpiryColumn and ExpiryAfter are set through the Go API, and a change must keep them.
	ExpiryColumn string
	ExpiryAfter  time.Duration
}

// Counter names the source of a table's AUTO_INCREMENT values. A new Counter starts afresh on every front.
type Counter struct {
	ID    int64  `json:"id"`
	Start uint64 `json:"start"`
}

// NewCounter returns a counter that nobody has used.
func NewCounter(start uint64) Counter { return Counter{rand.Int64(), max(start, 1)} }

// Clone returns a copy that may be changed.
func (d Declaration) Clone() Declaration {
	d.Columns, d.Key, d.Indexes, d.Checks = slices.Clone(d.Columns), slices.Clone(d.Key), slices.Clone(d.Indexes), slices.Clone(d.Checks)
	for i, c := range d.Columns {
		d.Columns[i] = new(*c)
	}
	for i, x := range d.Indexes {
		d.Indexes[i].Columns = slices.Clone(x.Columns)
	}
	return d
}

// Find returns the position of a column, or -1.
func (d *Declaration) Find(name string) int {
	if i := slices.IndexFunc(d.Columns, func(c *Column) bool { return c.Name == name }); i >= 0 {
		return i
	}
	return slices.IndexFunc(d.Columns, func(c *Column) bool { return strings.EqualFold(c.Name, name) })
}

// FindIndex returns the position of an index, or -1.
func (d *Declaration) FindIndex(name string) int {
	return slices.IndexFunc(d.Indexes, func(x sql.IndexDef) bool { return strings.EqualFold(x.Name, name) })
}

// Rename gives a column another name, wherever it is named.
func (d *Declaration) Rename(name, newName string) {
	rename := func(parts []sql.IndexColumn) {
		for i := range parts {
			if strings.EqualFold(parts[i].Name, name) {
				parts[i].Name = newName
			}
		}
	}
	rename(d.Key)
	d.renameInForeignKeys(name, newName)
	for _, x := range d.Indexes {
		rename(x.Columns)
	}
	if strings.EqualFold(d.ExpiryColumn, name) {
		d.ExpiryColumn = newName
	}
	d.Columns[d.Find(name)].Name = newName
}

// SetColumns replaces the columns. A column that keeps its name and its type is stored as before, and a dropped column leaves the indexes.
func (d *Declaration) SetColumns(columns sql.Schema) {
	next := make([]*Column, len(columns))
	for i, c := range columns {
		next[i] = &Column{Column: *c}
		if old := d.Find(c.Name); old >= 0 {
			if next[i].id = d.Columns[old].id; holds(d.Columns[old].Stored, c.Type) {
				next[i].Stored = d.Columns[old].Stored
			}
			next[i].keepDefault(d.Columns[old])
		}
	}
	d.Columns = next
	gone := func(part sql.IndexColumn) bool { return d.Find(part.Name) < 0 }
	d.Key = slices.DeleteFunc(d.Key, gone)
	for i, x := range d.Indexes {
		d.Indexes[i].Columns = slices.DeleteFunc(x.Columns, gone)
	}
	d.Indexes = slices.DeleteFunc(d.Indexes, func(x sql.IndexDef) bool { return len(x.Columns) == 0 })
}

// SetKey replaces the key. A column that stays in it keeps its prefix.
func (d *Declaration) SetKey(declared sql.PrimaryKeySchema) {
	old := d.Key
	d.Key = nil
	for _, i := range declared.PkOrdinals {
		part := sql.IndexColumn{Name: declared.Schema[i].Name}
		if at := slices.IndexFunc(old, func(o sql.IndexColumn) bool { return strings.EqualFold(o.Name, part.Name) }); at >= 0 {
			part.Length = old[at].Length
		}
		d.Key = append(d.Key, part)
	}
}

// Schema returns a copy of the columns, since the planner writes to them.
func (d *Declaration) Schema(database string) sql.Schema {
	columns, out := make([]sql.Column, len(d.Columns)), make(sql.Schema, len(d.Columns))
	for i, c := range d.Columns {
		columns[i], out[i] = c.Column, &columns[i]
		out[i].Source, out[i].DatabaseSource = d.Name, database
		for _, e := range []**sql.ColumnDefaultValue{&out[i].Default, &out[i].Generated, &out[i].OnUpdate} {
			if *e != nil {
				*e = new(**e)
			}
		}
	}
	return out
}

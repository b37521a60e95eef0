//go:build gms_pure_go

package sqltable

import (
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// ForeignKey is a foreign key by the names of declared columns. KiVi compares the shadows of those that have one, and carries the strings.
type ForeignKey struct {
	Name string
	// Parent is the name of a KiVi table.
	Parent                 string
	Columns, ParentColumns []string
	OnDelete, OnUpdate     schema.Rule
	// toItself says that Parent is the table that declares the key.
	toItself bool
}

func (d *Definition) defineForeignKeys() {
	for _, stored := range d.Format.ForeignKeys {
		k := ForeignKey{Name: stored.Name, Parent: stored.Parent, OnDelete: stored.OnDelete, OnUpdate: stored.OnUpdate}
		for i, id := range stored.Compared() {
			place := d.Format.Position(id)
			if at := slices.IndexFunc(d.shadows, func(s *shadow) bool { return s.place == place }); at >= 0 {
				if carried := slices.Index(stored.Columns, d.shadows[at].of.id); carried >= 0 {
					i, place = carried, d.shadows[at].of.Place
				}
			}
			k.Columns, k.ParentColumns = append(k.Columns, d.Format.Columns[place].Name), append(k.ParentColumns, stored.ParentColumns[i])
		}
		k.toItself = strings.EqualFold(k.Parent, d.Format.Name)
		d.ForeignKeys = append(d.ForeignKeys, k)
	}
}

// Stored returns a foreign key of the table as KiVi takes it, with the names of its columns.
func (d *Declaration) Stored(k ForeignKey) (stored schema.ForeignKey, columns []string) {
	stored = schema.ForeignKey{Name: k.Name, Parent: k.Parent, ParentColumns: slices.Clone(k.ParentColumns), OnDelete: k.OnDelete, OnUpdate: k.OnUpdate}
	columns = slices.Clone(k.Columns)
	for i, name := range k.Columns {
		if at := d.Find(name); at >= 0 {
			if _, special := collationOf(d.Columns[at].Type); special {
				columns, stored.ParentColumns = append(columns, name), append(stored.ParentColumns, k.ParentColumns[i])
				columns[i], stored.ParentColumns[i] = name+shadowSuffix, k.ParentColumns[i]+shadowSuffix
				stored.Carried++
			}
		}
	}
	return stored, columns
}

func (d *Declaration) layOutForeignKeys(t *schema.Table, shadows []*shadow) error {
	for _, k := range d.ForeignKeys {
		if err := d.checkActions(k, shadows); err != nil {
			return err
		}
		if err := t.AddForeignKey(d.Stored(k)); err != nil {
			return err
		}
	}
	return nil
}

// checkActions refuses a key whose actions set a column from which SQL derives something. KiVi runs the actions, and knows nothing of that.
func (d *Declaration) checkActions(k ForeignKey, shadows []*shadow) error {
	if k.OnUpdate != schema.Cascade && k.OnUpdate != schema.SetNull && k.OnDelete != schema.SetNull {
		return nil
	}
	set := func(c *Column) bool { return slices.Contains(k.Columns, c.Name) }
	others := *d
	others.Columns = slices.DeleteFunc(slices.Clone(d.Columns), set)
	if others.checkExpressions() != nil || slices.ContainsFunc(d.Columns, func(c *Column) bool { return set(c) && c.Generated != nil }) ||
		slices.ContainsFunc(shadows, func(s *shadow) bool { return s.prefix > 0 && set(s.of) }) {
		return errs.Unsupported("foreign key %q: an action can't set a column that is generated, or that a check, a generated column or a prefix of an index uses", k.Name)
	}
	return nil
}

// DropImplicit drops the implicit indexes whose work a new index takes over, as MySQL does.
func (d *Declaration) DropImplicit(added sql.IndexDef) {
	same := func(a, b sql.IndexColumn) bool { return strings.EqualFold(a.Name, b.Name) && a.Length == b.Length }
	d.Indexes = slices.DeleteFunc(d.Indexes, func(x sql.IndexDef) bool {
		return slices.Contains(d.Implicit, x.Name) && slices.EqualFunc(x.Columns, added.Columns[:min(len(x.Columns), len(added.Columns))], same)
	})
	d.Implicit = slices.DeleteFunc(slices.Clone(d.Implicit), func(name string) bool { return d.FindIndex(name) < 0 })
}

func (d *Declaration) renameInForeignKeys(name, newName string) {
	renamed := func(names []string) []string {
		names = slices.Clone(names)
		if i := slices.IndexFunc(names, func(other string) bool { return strings.EqualFold(other, name) }); i >= 0 {
			names[i] = newName
		}
		return names
	}
	d.ForeignKeys = slices.Clone(d.ForeignKeys)
	for i := range d.ForeignKeys {
		k := &d.ForeignKeys[i]
		if k.Columns = renamed(k.Columns); k.toItself {
			k.ParentColumns = renamed(k.ParentColumns)
		}
	}
}

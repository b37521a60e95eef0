//go:build gms_pure_go

package sqltable

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Table returns a new KiVi table for the declaration.
func (d Declaration) Table() (*schema.Table, error) {
	t, shadows, err := d.layOut()
	if err == nil {
		t.Note, err = d.note(shadows, func(name string) schema.ColumnID { return t.Columns[t.Find(name)].ID })
	}
	if err != nil {
		return nil, err
	}
	return t, t.Validate()
}

func (d Declaration) layOut() (t *schema.Table, shadows []*shadow, err error) {
	if err := d.checkExpressions(); err != nil {
		return nil, nil, err
	}
	var columns []schema.Column
	for _, c := range d.Columns {
		stored := c.Stored
		if c.Virtual || c.Hidden {
			err = errs.Unsupported("virtual and invisible columns, and indexes on expressions, are not supported; use a STORED column")
		} else if stored.Kind == value.Null {
			stored, err = storedAs(c.Type)
		}
		if err != nil {
			return nil, nil, fmt.Errorf("column %q: %w", c.Name, err)
		}
		columns = append(columns, schema.Column{Name: c.Name, Type: stored, NotNull: !c.Nullable, Default: c.storedDefault})
	}
	// storedNames adds the shadows that some parts need.
	storedNames := func(parts []sql.IndexColumn, unique bool) (names []string) {
		for _, part := range parts {
			s := d.shadowFor(part, unique)
			if s == nil {
				names = append(names, part.Name)
				continue
			}
			if names = append(names, s.name()); !slices.ContainsFunc(shadows, func(other *shadow) bool { return *other == *s }) {
				shadows, columns = append(shadows, s), append(columns, schema.Column{Name: s.name(), Type: value.Type{Kind: value.Bytes}, NotNull: !s.of.Nullable})
			}
		}
		return names
	}
	keyNames, indexNames := storedNames(d.Key, true), make([][]string, len(d.Indexes))
	for i, x := range d.Indexes {
		indexNames[i] = storedNames(x.Columns, x.IsUnique())
	}
	if t, err = schema.New(d.Name, columns, keyNames); err != nil {
		return nil, nil, err
	}
	t.Indexes = make([]schema.Index, len(d.Indexes))
	for i, x := range d.Indexes {
		if t.Indexes[i], err = t.NewIndex(x.Name, indexNames[i], x.IsUnique()); err != nil {
			return nil, nil, err
		}
	}
	t.Expiry, err = t.NewExpiry(d.ExpiryColumn, d.ExpiryAfter)
	return t, shadows, cmp.Or(err, d.layOutForeignKeys(t, shadows))
}

// shadowFor returns nil if the column itself will do. An index that is not unique takes the whole string for a prefix.
func (d Declaration) shadowFor(part sql.IndexColumn, unique bool) *shadow {
	i := d.Find(part.Name)
	if i < 0 || !types.IsText(d.Columns[i].Type) {
		return nil
	}
	if _, special := collationOf(d.Columns[i].Type); special || unique && part.Length > 0 {
		return &shadow{of: d.Columns[i], prefix: int(part.Length)}
	}
	return nil
}

// Changes returns the schema changes that give the table another declaration in place, or none if its rows must be copied. The last change
// carries the new note.
func (d *Definition) Changes(next Declaration) ([]schema.Change, error) {
	wanted, shadows, err := next.layOut()
	if err != nil {
		return nil, err
	}
	var changes []schema.Change
	t := d.Format.Clone()
	for _, c := range next.Columns {
		if place := t.Position(c.id); place >= 0 && t.Columns[place].Name != c.Name {
			changes = append(changes, schema.Change{Action: schema.RenameColumn, Name: t.Columns[place].Name, NewName: c.Name})
			t.Columns[place].Name = c.Name
		}
	}
	added, dropped, inPlace := columnChanges(t, wanted, next)
	if !inPlace {
		return nil, nil
	}
	changes = slices.Concat(changes, added, indexChanges(wanted, t, schema.AddIndex), indexChanges(t, wanted, schema.DropIndex), dropped)
	if len(changes) == 0 {
		changes = []schema.Change{{Action: schema.SetNote}}
	}
	for i := range changes {
		changes[i].Table = t.Name
	}
	last := &changes[len(changes)-1]
	last.Of, last.At = t.ID, t.Generation+schema.Generation(len(changes)-1)
	last.Note, err = next.note(shadows, func(name string) schema.ColumnID {
		if place := t.Find(name); place >= 0 {
			return t.Columns[place].ID
		}
		return 0
	})
	return changes, err
}

func columnChanges(t, wanted *schema.Table, next Declaration) (added, dropped []schema.Change, inPlace bool) {
	if t.HiddenKey != wanted.HiddenKey || !t.HiddenKey && !slices.Equal(namesAt(t, t.Key), namesAt(wanted, wanted.Key)) {
		return nil, nil, false
	}
	last := -1
	for i, c := range wanted.Visible() {
		place, declared := t.Find(c.Name), i < len(next.Columns)
		switch {
		case place < 0 && declared && !c.NotNull:
			added, last = append(added, schema.Change{Action: schema.AddColumn, Name: c.Name, Type: c.Type}), len(t.Columns)
		case place < 0 || place == len(t.Visible()) || t.Columns[place].Type != c.Type || t.Nullable(place) != wanted.Nullable(i) || declared && place < last:
			return nil, nil, false
		case t.Columns[place].Default != c.Default:
			// Old rows may not store the default that they have.
			return nil, nil, false
		case declared:
			last = place
		}
	}
	for _, c := range t.Visible() {
		if wanted.Find(c.Name) < 0 {
			dropped = append(dropped, schema.Change{Action: schema.DropColumn, Name: c.Name})
		}
	}
	// An index can't be replaced by another of its name without a moment in which there is neither.
	for _, x := range t.Indexes {
		if i, err := wanted.NeedIndex(x.Name); err == nil && (wanted.Indexes[i].Unique != x.Unique || !slices.Equal(namesIn(t, x), namesIn(wanted, wanted.Indexes[i]))) {
			return nil, nil, false
		}
	}
	return added, dropped, true
}

// indexChanges has an action for each index of a table that another lacks.
func indexChanges(t, other *schema.Table, action schema.Action) (changes []schema.Change) {
	for _, x := range t.Indexes {
		if _, err := other.NeedIndex(x.Name); err != nil {
			changes = append(changes, schema.Change{Action: action, Name: x.Name, Columns: namesIn(t, x), Unique: x.Unique})
		}
	}
	return changes
}

// Sources returns, for each column of another declaration, its position in this one, or -1.
func (d *Definition) Sources(next Declaration) []int {
	sources := make([]int, len(next.Columns))
	for i, c := range next.Columns {
		sources[i] = slices.IndexFunc(d.Columns, func(old *Column) bool { return old.id == c.id })
	}
	return sources
}

func namesAt(t *schema.Table, places []int) (names []string) {
	for _, place := range places {
		names = append(names, t.Columns[place].Name)
	}
	return names
}

func namesIn(t *schema.Table, x schema.Index) (names []string) {
	for _, id := range x.Columns {
		names = append(names, t.Columns[t.Position(id)].Name)
	}
	return names
}

// checkExpressions refuses a declaration in which a check or a generated column names a column that it lacks.
func (d Declaration) checkExpressions() error {
	var texts []string
	for _, c := range d.Checks {
		texts = append(texts, c.CheckExpression)
	}
	for _, c := range d.Columns {
		if c.Generated != nil {
			texts = append(texts, textOf(c.Generated))
		}
	}
	for _, text := range texts {
		// What can't be parsed is the planner's to report.
		parsed, _ := ast.Parse("SELECT " + text)
		err := ast.Walk(func(node ast.SQLNode) (bool, error) {
			if column, ok := node.(*ast.ColName); ok && column != nil && d.Find(column.Name.String()) < 0 {
				return false, fmt.Errorf("column %q is needed by %s; drop that first", column.Name.String(), text)
			}
			return true, nil
		}, parsed)
		if err != nil {
			return err
		}
	}
	return nil
}

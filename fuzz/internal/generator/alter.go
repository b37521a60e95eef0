package generator

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

const (
	mostColumns = 8
	mostIndexes = 3
)

type index struct {
	name    string
	columns []*column
}

// alter changes a schema, if the change that it thinks of can be made.
func (a *author) alter(t *table) {
	name, change := t.name, ""
	switch choice := a.IntN(16); {
	case choice < 3 && len(t.columns) < mostColumns:
		change = a.addColumn(t)
	case choice < 6:
		change = a.dropColumn(t)
	case choice < 7:
		c, newName := pick(a.dice, t.columns...), a.columnName(t)
		change, t.dropped = fmt.Sprint(script.RenameColumn, " ", c.Name, " ", newName), append(t.dropped, c.Name)
		c.Name = newName
	case choice < 8:
		change = a.renameTable(t)
	case choice < 11 && len(t.indexes) < mostIndexes:
		change = a.newIndex(t)
	case choice < 15 && t.indexes != nil:
		// A bulk load needs a table without indexes, so they go sooner than they come.
		i := a.IntN(len(t.indexes))
		change = fmt.Sprint(script.DropIndex, " ", t.indexes[i].name)
		t.indexes = append([]index(nil), slices.Delete(t.indexes, i, i+1)...)
	case t.expiry != nil && a.oneIn(2):
		change, t.expiry = string(script.SetExpiry), nil
	case t.clock() != nil:
		change = a.newExpiry(t, t.clock())
	}
	if change != "" {
		a.say(script.Alter, name, change)
	}
}

// columnName often takes one that another column had, whose values must not come back.
func (a *author) columnName(t *table) (name string) {
	if len(t.dropped) == 0 || a.oneIn(2) {
		return a.name("c")
	}
	name, t.dropped = t.dropped[0], t.dropped[1:]
	return name
}

func (a *author) addColumn(t *table) string {
	c := a.column(0)
	c.Name, c.NotNull = a.columnName(t), false
	t.columns = append(t.columns, c)
	return fmt.Sprint(script.AddColumn, " ", c.definition())
}

func (a *author) dropColumn(t *table) string {
	i := a.IntN(len(t.columns))
	c := t.columns[i]
	indexed := slices.ContainsFunc(t.indexes, func(x index) bool { return slices.Contains(x.columns, c) })
	if indexed || slices.Contains(t.key, c) || c == t.expiry || len(t.columns) == 1 {
		return ""
	}
	t.columns, t.dropped = slices.Delete(t.columns, i, i+1), append(t.dropped, c.Name)
	return fmt.Sprint(script.DropColumn, " ", c.Name)
}

// renameTable often takes the name that another table had.
func (a *author) renameTable(t *table) string {
	name := fmt.Sprint("table", 1+a.IntN(a.names["table"]))
	if slices.ContainsFunc(a.tables, func(other *table) bool { return other.name == name }) {
		name = a.name("table")
	}
	t.name = name
	return fmt.Sprint(script.RenameTable, " ", name)
}

func (a *author) newIndex(t *table) string {
	var x index
	for n := 1; x.name == "" || slices.ContainsFunc(t.indexes, func(other index) bool { return other.name == x.name }); n++ {
		x.name = fmt.Sprint("x", n)
	}
	var names []string
	for _, i := range a.Perm(len(t.columns))[:min(pick(a.dice, 1, 1, 2, 3), len(t.columns))] {
		x.columns, names = append(x.columns, t.columns[i]), append(names, t.columns[i].Name)
	}
	t.indexes = append(t.indexes, x)
	return fmt.Sprintf("%s %s%s (%s)", script.AddIndex, x.name, a.sometimes(3, " unique"), strings.Join(names, ", "))
}

// clock returns a column by which rows can expire, or nil.
func (t *table) clock() *column {
	for _, c := range t.columns {
		if c.Type == kivi.Timestamp && c.stride == longStride {
			return c
		}
	}
	return nil
}

func (a *author) newExpiry(t *table, c *column) string {
	t.expiry = c
	until := c.integers(int64(a.IntN(pick(a.dice, 10, 100, 400)))*longStride + longStride/2)[0]
	return fmt.Sprint(script.SetExpiry, " ", c.Name, " ", script.Literal(until))
}

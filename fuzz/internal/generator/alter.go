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
	unique  bool
}

// alter emits a random schema change, if the table allows it.
func (g *generator) alter(t *table) {
	name, change := t.name, ""
	switch choice := g.IntN(16); {
	case choice < 3 && len(t.columns) < mostColumns:
		change = g.addColumn(t)
	case choice < 6:
		change = g.dropColumn(t)
	case choice < 7:
		c, newName := pick(g.random, t.columns...), g.columnName(t)
		change, t.dropped = fmt.Sprint(script.RenameColumn, " ", c.Name, " ", newName), append(t.dropped, c.Name)
		c.Name = newName
	case choice < 8:
		change = g.renameTable(t)
	case choice < 11 && len(t.indexes) < mostIndexes:
		change = g.newIndex(t)
	case choice < 15 && t.indexes != nil:
		// A bulk load needs a table without indexes, so indexes are dropped more often than they are created.
		i := g.IntN(len(t.indexes))
		change = fmt.Sprint(script.DropIndex, " ", t.indexes[i].name)
		t.indexes = append([]index(nil), slices.Delete(t.indexes, i, i+1)...)
	case t.expiry != nil && g.oneIn(2):
		change, t.expiry = string(script.SetExpiry), nil
	case t.expiryColumn() != nil:
		change = g.newExpiry(t, t.expiryColumn())
	}
	if change != "" {
		g.emit(script.Alter, name, change)
	}
	if strings.HasPrefix(change, string(script.AddColumn)) {
		g.queryAdded(t)
	}
}

// queryAdded filters by a new column while no leaf has it, so that statistics must go by its default.
func (g *generator) queryAdded(t *table) {
	tx, added := g.begin(script.View, "r"), t.columns[len(t.columns)-1]
	g.emit(script.Query, tx, g.selectFrom(t.columns, fmt.Sprintf("%s WHERE %s IS%s NULL", t.name, added.Name, g.sometimes(2, " NOT"))))
	g.emit(script.Commit, tx)
}

// columnName often reuses the name of a dropped column, whose values must not come back.
func (g *generator) columnName(t *table) (name string) {
	if len(t.dropped) == 0 || g.oneIn(2) {
		return g.name("c")
	}
	name, t.dropped = t.dropped[0], t.dropped[1:]
	return name
}

func (g *generator) addColumn(t *table) string {
	c := g.column(0)
	if c.Name = g.columnName(t); c.NotNull || g.oneIn(3) {
		c.drawDefault()
	}
	t.columns = append(t.columns, c)
	return fmt.Sprint(script.AddColumn, " ", c.definition())
}

func (g *generator) dropColumn(t *table) string {
	i := g.IntN(len(t.columns))
	c := t.columns[i]
	indexed := slices.ContainsFunc(t.indexes, func(x index) bool { return slices.Contains(x.columns, c) })
	if indexed || slices.Contains(t.key, c) || c == t.expiry || len(t.columns) == 1 {
		return ""
	}
	t.columns, t.dropped = slices.Delete(t.columns, i, i+1), append(t.dropped, c.Name)
	return fmt.Sprint(script.DropColumn, " ", c.Name)
}

// renameTable often takes the name that another table had.
func (g *generator) renameTable(t *table) string {
	name := fmt.Sprint("table", 1+g.IntN(g.names["table"]))
	if slices.ContainsFunc(g.tables, func(other *table) bool { return other.name == name }) {
		name = g.name("table")
	}
	t.name = name
	return fmt.Sprint(script.RenameTable, " ", name)
}

func (g *generator) newIndex(t *table) string {
	var x index
	for n := 1; x.name == "" || slices.ContainsFunc(t.indexes, func(other index) bool { return other.name == x.name }); n++ {
		x.name = fmt.Sprint("x", n)
	}
	var names []string
	for _, i := range g.Perm(len(t.columns))[:min(pick(g.random, 1, 1, 2, 3), len(t.columns))] {
		x.columns, names = append(x.columns, t.columns[i]), append(names, t.columns[i].Name)
	}
	unique := g.sometimes(3, " unique")
	x.unique = unique != ""
	t.indexes = append(t.indexes, x)
	return fmt.Sprintf("%s %s%s (%s)", script.AddIndex, x.name, unique, strings.Join(names, ", "))
}

// expiryColumn returns a column by which rows can expire, or nil.
func (t *table) expiryColumn() *column {
	for _, c := range t.columns {
		if c.Type == kivi.Timestamp && c.stride == longStride {
			return c
		}
	}
	return nil
}

func (g *generator) newExpiry(t *table, c *column) string {
	t.expiry = c
	until := c.integers(int64(g.IntN(pick(g.random, 10, 100, 400)))*longStride + longStride/2)[0]
	return fmt.Sprint(script.SetExpiry, " ", c.Name, " ", script.Literal(until))
}

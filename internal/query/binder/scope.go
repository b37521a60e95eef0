package binder

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// column is a name for a column of the plan.
type column struct {
	name string
	id   plan.ColumnID
	// notNull says that the column is declared so. null says that it is a bare NULL, which takes the type that its context needs.
	notNull, null bool
	// qualifiedOnly keeps a bare name from finding the column, as for the two sides of USING.
	qualifiedOnly bool
}

// scope is the names that FROM gives.
type scope struct {
	tables []scopeTable
	// star has the columns that * stands for.
	star []column
}

// scopeTable is a table under its alias. The name is empty for a subquery without one, and for the columns that USING merges.
type scopeTable struct {
	name string
	// The first visible of columns are those that table.* stands for.
	columns []column
	visible int
}

func scopeOf(name string, columns []column, visible int) scope {
	return scope{[]scopeTable{{name, columns, visible}}, columns[:visible]}
}

// beside returns the names of both scopes.
func (s scope) beside(other scope) scope {
	return scope{slices.Concat(s.tables, other.tables), slices.Concat(s.star, other.star)}
}

// edit returns a copy of s in which change has been applied to each column.
func (s scope) edit(change func(*column)) scope {
	each := func(columns []column) []column {
		columns = slices.Clone(columns)
		for i := range columns {
			change(&columns[i])
		}
		return columns
	}
	edited := scope{slices.Clone(s.tables), each(s.star)}
	for i := range edited.tables {
		edited.tables[i].columns = each(edited.tables[i].columns)
	}
	return edited
}

// nullable returns s as it is on the side of an outer join that is padded with NULLs.
func (s scope) nullable() scope { return s.edit(func(c *column) { c.notNull = false }) }

// find returns the column with a name, which table qualifies unless it is empty. It returns nil if there is none.
func (s scope) find(table, name string) (found *column, _ error) {
	var foundIn string
	for _, t := range s.tables {
		if table != "" && !strings.EqualFold(t.name, table) {
			continue
		}
		switch c := t.find(name); {
		case c == nil || c.qualifiedOnly && table == "":
		case found == nil:
			found, foundIn = c, t.name
		case foundIn == "" || t.name == "" || strings.EqualFold(foundIn, t.name):
			return nil, fmt.Errorf("column %.80q is ambiguous; give each table that has it an alias of its own, and write alias.column", name)
		default:
			return nil, fmt.Errorf("column %.80q is ambiguous; write %s.%[4]s or %[3]s.%[4]s",
				name, sqlparse.Quote(foundIn), sqlparse.Quote(t.name), sqlparse.Quote(name))
		}
	}
	return found, nil
}

// find prefers a column of exactly this name to one that differs in case.
func (t scopeTable) find(name string) *column {
	i := slices.IndexFunc(t.columns, func(c column) bool { return c.name == name })
	if i < 0 {
		i = slices.IndexFunc(t.columns, func(c column) bool { return strings.EqualFold(c.name, name) })
	}
	if i < 0 {
		return nil
	}
	return &t.columns[i]
}

// table returns the table with an alias, or nil.
func (s scope) table(name string) *scopeTable {
	if i := slices.IndexFunc(s.tables, func(t scopeTable) bool { return strings.EqualFold(t.name, name) }); i >= 0 {
		return &s.tables[i]
	}
	return nil
}

// unknownColumn explains why a name was not found in s.
func (s scope) unknownColumn(table, name string) error {
	t := s.table(table)
	switch {
	case table != "" && t == nil:
		return s.unknownTable(table)
	case table == "" && len(s.tables) == 0:
		return fmt.Errorf("unknown column %.80q; no table is in scope here", name)
	case table == "" && len(s.tables) > 1:
		return fmt.Errorf("unknown column %.80q; the tables in FROM have %s", name, namesOf(s.star))
	case table == "":
		t = &s.tables[0]
	}
	if t.name == "" {
		return fmt.Errorf("unknown column %.80q; the subquery has %s", name, namesOf(t.columns))
	}
	return fmt.Errorf("unknown column %.80q; table %q has %s", name, t.name, namesOf(t.columns[:t.visible]))
}

func (s scope) unknownTable(table string) error {
	var names []string
	for _, t := range s.tables {
		if t.name != "" {
			names = append(names, sqlparse.Quote(t.name))
		}
	}
	return fmt.Errorf("FROM has no table %.80q here; it has %s", table, cmp.Or(abridge(names), "none with a name"))
}

func namesOf(columns []column) string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = sqlparse.Quote(c.name)
	}
	return abridge(names)
}

func abridge(names []string) string {
	const shown = 20
	if len(names) > shown {
		names = append(names[:shown:shown], fmt.Sprintf("and %d more", len(names)-shown))
	}
	return strings.Join(names, ", ")
}

// renamed returns columns with the first ones under new names.
func renamed(columns []column, visible int, names []string) ([]column, error) {
	if len(names) > visible {
		return nil, fmt.Errorf("%d column names are given, but the table has %d columns", len(names), visible)
	}
	if len(names) > 0 {
		columns = slices.Clone(columns)
	}
	for i, name := range names {
		columns[i].name = name
	}
	return columns, nil
}
